"""The models that a comparison tries when none are named."""

from collections.abc import Iterator

from ..models._splits import MODIFIERS, fault_of, in_order

_PATTERNS = ("migration", "ancient-migration", "secondary-contact")
_ADDED = ("resize", "growth", "ancestor", "pulse", "barriers", "linked", "adjacent")
# Of each standard set, the model by which a search decides whether to fit a misid.
DECIDING_MISID = ("three-epoch", "migration", "isolation+simultaneous")


def standard_set(populations: int) -> list[str]:
    if populations == 1:
        return ["constant", "two-epoch", "growth", "step-growth", "three-epoch"]
    if populations == 2:
        plain = ["isolation", *(f"{base}{rates}" for base in _PATTERNS for rates in ("+symmetric", ""))]
        return ["panmixia", *plain, *(f"{name}+resize" for name in plain)]
    if populations == 3:
        trees = ("+simultaneous", "", "+out2", "+out3")
        splits = [f"{base}{tree}" for base in ("isolation", "migration+symmetric") for tree in trees]
        return [*splits, "admixture", "admixture+hybrid1", "admixture+hybrid2", "migration+symmetric+adjacent"]
    raise ValueError(
        f"There are named models for up to 3 populations, and the spectrum has {populations}. Choose some with "
        "--population, or compare demes files with --model."
    )


def neighbours(name: str, populations: int) -> Iterator[str]:
    """Those that differ by one modifier or, for three populations, in when there is migration."""
    base, *given = name.split("+")
    if populations == 1:
        return
    modifiers = set(given) & set(MODIFIERS)
    found = [in_order(base, modifiers | {key}) for key in _ADDED if key not in modifiers]
    found += [in_order(base, modifiers - {"symmetric"})] if "symmetric" in modifiers else []
    if populations == 3 and base in ("isolation", *_PATTERNS):
        found += [in_order(other, modifiers | ({"symmetric"} if base == "isolation" else set())) for other in _PATTERNS]
    yield from (own for own in found if own != name and not fault_of(own, populations))
