"""Layering: the appendix preset, then another preset, then the user's file."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from epistrata.base.documents import parse_toml, validate
from epistrata.base.errors import EpistrataError, suggest
from epistrata.base.storage import read_bytes

from .schema import FORMAT, Settings

_PRESETS = Path(__file__).with_name("presets")
_FULL_PRESET, _DEFAULT_PRESET = "appendix", "evidence"
_RELEASED_FORMATS = (1, 2)


def load_settings(
    preset: str | None = None, *, analysis: str | None = None, file: str | Path | None = None
) -> Settings:
    """A preset (by default the file's, else `evidence`) with the file's overrides."""
    return _layered({} if file is None else _read(Path(file)), preset, analysis, file)


def _layered(
    overrides: dict[str, Any], preset: str | None, analysis: str | None, file: str | Path | None
) -> Settings:
    if "preset" in overrides:
        overrides["preset"] = str(overrides["preset"]).strip().lower()
    if preset and overrides.get("preset", preset) != preset:
        raise EpistrataError(
            f'{file} starts from the preset "{overrides["preset"]}", but --preset says '
            f'"{preset}". Leave one of them out.'
        )
    # A file lists only what it changes, so it would mean another model if its preset moved.
    is_released = str(overrides.get("format")).strip() in map(str, _RELEASED_FORMATS)
    default = _FULL_PRESET if is_released else _DEFAULT_PRESET
    preset = str(preset or overrides.get("preset", default))
    presets = sorted(path.stem for path in _PRESETS.glob("*.toml"))
    if preset not in presets:
        where = f"{file}, preset: " if "preset" in overrides else ""
        raise EpistrataError(f'{where}There is no preset "{preset}". {suggest(preset, presets)}')
    folder = _PRESETS / "released" if is_released else _PRESETS
    table = _read(folder / f"{_FULL_PRESET}.toml")
    for layer in (_read(folder / f"{preset}.toml"), overrides):
        table = _overlay(table, layer)
    if analysis:
        table["analysis"] = analysis
    return validate(Settings, table, str(file or f"The preset {preset}"))


def overridden_settings(settings: Settings) -> list[str]:
    """Each of them that differs from their preset, as `key = value`."""
    preset = _layered({"format": settings.format}, settings.preset, settings.analysis, None)
    ours, original = (
        dict(_flatten(own.model_dump(mode="json", exclude_none=True, exclude={"format"})))
        for own in (settings, preset)
    )
    return [f"{key} = {value}" for key, value in ours.items() if original.get(key) != value]


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _read(path: Path) -> dict[str, Any]:
    return parse_toml(read_bytes(path), str(path), newest=FORMAT)


def _overlay(base: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    # A prior that is stated in one of the two ways takes the place of one stated in the other.
    replaced = ("mean", "log") if "median" in overrides else ("median",) * ("mean" in overrides)
    merged = {key: value for key, value in base.items() if key not in replaced}
    for key, value in overrides.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _overlay(base[key], value) if both_tables else value
    return merged
