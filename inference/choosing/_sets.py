"""The models that a comparison tries when none are named: a standard set, and then the neighbours of the best.

The name of a model of several populations is a base and its modifiers, as in "migration+symmetric+resize".
"""

from ..models._splits import MODIFIERS, fault_of, in_order

# The bases that have migration, which differ in when it happens.
_BASES_WITH_MIGRATION = ("migration", "ancient-migration", "secondary-contact")
# The modifiers that a search may add to the best model.
_ADDITIONS = ("resize", "growth", "ancestor", "pulse", "barriers", "linked", "adjacent")

# Of each standard set, the model by which a search decides whether to fit a misid.
DECIDING_MISID = ("three-epoch", "migration", "isolation+simultaneous")


def standard_set(populations: int) -> list[str]:
    """The names of the models with which a search begins, for a spectrum of so many populations."""
    if populations == 1:
        return ["constant", "two-epoch", "growth", "step-growth", "three-epoch"]
    if populations == 2:
        return _standard_set_of_two()
    if populations == 3:
        return _standard_set_of_three()
    raise ValueError(
        f"There are named models for up to 3 populations, and the spectrum has {populations}. Choose some with "
        "--population, or compare demes files with --model."
    )


def _standard_set_of_two() -> list[str]:
    """No split; and a split with each pattern of migration, with and without a later change of size."""
    splits = ["isolation"]
    for base in _BASES_WITH_MIGRATION:
        splits += [f"{base}+symmetric", base]
    resized = [f"{name}+resize" for name in splits]
    return ["panmixia", *splits, *resized]


def _standard_set_of_three() -> list[str]:
    """Each tree, with and without migration; each population as the hybrid; and migration only between neighbours."""
    names = []
    for base in ("isolation", "migration+symmetric"):
        names += [f"{base}+simultaneous", base, f"{base}+out2", f"{base}+out3"]
    return [*names, "admixture", "admixture+hybrid1", "admixture+hybrid2", "migration+symmetric+adjacent"]


def neighbours(name: str, populations: int) -> list[str]:
    """The models that differ from this one by one modifier or, for three populations, in when there is migration."""
    if populations == 1:
        return []
    base, *parts = name.split("+")
    modifiers = set(parts) & set(MODIFIERS)

    names = []
    for addition in _ADDITIONS:
        if addition not in modifiers:
            names.append(in_order(base, modifiers | {addition}))
    if "symmetric" in modifiers:
        names.append(in_order(base, modifiers - {"symmetric"}))

    # The standard set of two populations has every pattern of migration already.
    if populations == 3 and base in ("isolation", *_BASES_WITH_MIGRATION):
        if base == "isolation":
            modifiers.add("symmetric")
        for other_base in _BASES_WITH_MIGRATION:
            names.append(in_order(other_base, modifiers))

    return [other for other in names if other != name and not fault_of(other, populations)]
