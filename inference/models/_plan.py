"""`SplitHistory` under the names that the report still reads."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from ._split_history import ANCESTOR as ANCESTOR
from ._split_history import Era, SplitHistory

BEFORE, BETWEEN, AFTER = Era
Route = tuple[str, str]


@dataclass(frozen=True)
class Plan:
    history: SplitHistory

    def __call__(self, **values: Any) -> Any:
        return self.history(**values)

    names = property(lambda self: self.history.names)
    sisters = property(lambda self: self.history.sisters)
    hybrid = property(lambda self: self.history.hybrid)
    called = property(lambda self: self.history.called)

    @property
    def stages(self) -> list[Any]:
        return [
            SimpleNamespace(
                era=epoch.era,
                duration=epoch.duration,
                sizes=tuple(epoch.sizes.items()),
                finals=tuple(epoch.final_sizes.items()),
                rates=tuple(epoch.rates.items()),
                pulses=tuple(epoch.pulses.items()),
            )
            for epoch in self.history.epochs
        ]
