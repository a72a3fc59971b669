"""What `jaxsfs saf` was asked for, checked before any file is read."""

from dataclasses import dataclass
from pathlib import Path

from ..vcf._request import BootstrapOptions

MOST_POPULATIONS = 3


@dataclass(frozen=True)
class SafRequest(BootstrapOptions):
    """The fields are the options of `jaxsfs saf`, in whose terms the errors speak."""

    indices: list[Path]
    names: list[str]
    fold: bool
    regions: Path | None

    command = "saf"
    has_classes = False
    pairs = False

    def __post_init__(self) -> None:
        self._check_bootstraps()
        if len(self.indices) > MOST_POPULATIONS:
            raise ValueError(f"There are {len(self.indices)} SAF files. Give one for each of up to three populations.")
        if len({path.resolve() for path in self.indices}) < len(self.indices):
            raise ValueError("One SAF file is named twice. Give each population's once.")
        if len(set(self.labels)) != len(self.indices) or len(self.labels) != len(self.indices) or not all(self.labels):
            raise ValueError("Each SAF file needs a name of its own. Give them in order, as in --names east,west.")

    @property
    def labels(self) -> list[str]:
        """The name of each population, which is that of its file unless it was given."""
        return self.names or [path.name.removesuffix(".idx").removesuffix(".saf") for path in self.indices]

    @property
    def inputs(self) -> list[Path]:
        """Every file that is read."""
        files = [self.regions] if self.regions else []
        for index in self.indices:
            files += [index, *companions(index)]
        return files


def companions(index: Path) -> tuple[Path, Path]:
    """The files of positions and of likelihoods that go with an index."""
    stem = index.name.removesuffix(".idx")
    return index.parent / f"{stem}.pos.gz", index.parent / f"{stem}.gz"
