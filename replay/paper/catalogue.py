"""Read experiments from their files."""

import tomllib
from pathlib import Path

from pastream import SettingsError
from replay.paper.bound import Bound
from replay.paper.capture import Capture
from replay.paper.contour import Contour
from replay.paper.estimation import Estimation
from replay.paper.experiment import Experiment
from replay.paper.heat_maps import HeatMaps
from replay.paper.live import Live
from replay.paper.power_table import PowerTable

FILES = sorted((Path(__file__).parent / "experiments").glob("*.toml"))
_KINDS: dict[str, type[Experiment]] = {
    "bound": Bound,
    "capture": Capture,
    "contour": Contour,
    "estimation": Estimation,
    "heat maps": HeatMaps,
    "live": Live,
    "power table": PowerTable,
}


def load(path: Path, quick: bool) -> Experiment:
    """The quick profile takes the keys under `[quick]`, and only the settings that it lists in `keep`."""
    try:
        keys = tomllib.loads(path.read_text(encoding="utf-8"))
        kind, changes = keys.pop("kind", None), keys.pop("quick", {})
        if kind not in _KINDS:
            raise SettingsError(f"kind must be one of: {', '.join(_KINDS)}")
        if quick:
            if keep := changes.pop("keep", None):
                keys["settings"] = [
                    setting
                    for setting in keys["settings"]
                    if any(wanted.items() <= setting.items() for wanted in keep)
                ]
            keys |= changes
        return _KINDS[kind](**keys)
    except (tomllib.TOMLDecodeError, SettingsError) as error:
        raise SettingsError(f"{path}: {error}") from None
