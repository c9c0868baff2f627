# Chronicle Bridge alone. External solvers are mounted at /solvers.
FROM python:3.11-slim-bookworm

WORKDIR /src
COPY requirements.lock .
RUN pip install --no-cache-dir -r requirements.lock
COPY pyproject.toml README.md LICENSE ./
COPY chronicle_bridge chronicle_bridge
COPY examples examples
COPY solvers solvers
RUN pip install --no-cache-dir --no-deps . \
    && useradd --uid 1000 --create-home chronicle \
    && install -d -o chronicle /data

USER chronicle
ENV PATH=$PATH:/solvers/bin LD_LIBRARY_PATH=/solvers/lib MPLCONFIGDIR=/tmp/matplotlib
WORKDIR /data
ENTRYPOINT ["chronicle-bridge"]
CMD ["doctor"]
