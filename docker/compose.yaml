services:
  chronicle-bridge:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    init: true
    network_mode: none
    user: "${RUN_AS:-1000:1000}"
    volumes:
      - "${DATA:?set DATA to a folder for problems and results}:/data"
      - "${SOLVERS:?set SOLVERS to a folder with your solvers in bin and lib; it may be empty}:/solvers:ro"
