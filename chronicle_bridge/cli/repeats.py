"""A flag that takes one value keeps only its last, which must not happen in silence."""

from __future__ import annotations

from collections import Counter
from typing import Any

from typer.core import TyperCommand

from chronicle_bridge.cli import output


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:
            values, _, given = self.make_parser(ctx).parse_args(args=list(args))
            for option, count in Counter(given).items():
                if count > 1 and not option.multiple and not getattr(option, "is_flag", True):
                    last = values[str(option.name)]
                    output.warn([f"{option.opts[0]} takes one value and is given {count} times; only {last} counts"])
        return super().parse_args(ctx, args)
