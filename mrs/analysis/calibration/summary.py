"""A calibration and its residuals, for a program or a person to read."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mrs.analysis.calibration.procedure import Outcome

DEG = 180 / np.pi
CONTRACT = {"version", "accel_bias_m_s2", "accel_matrix", "gyro_bias_rad_s", "gyro_matrix"}
SENSORS = (
    ("Accelerometers", "accel_bias_m_s2", "m/s²", 1.0),
    ("Gyros", "gyro_bias_rad_s", "°/s", DEG),
    ("Magnetometer", "mag_bias_ut", "µT", 1.0),
)


def as_json(outcome: Outcome) -> dict[str, Any]:
    calibration = outcome.calibration
    result = calibration.model_dump(mode="json", include=CONTRACT | calibration.model_fields_set)
    for sensor in ("accel", "gyro"):
        result[f"{sensor}_scale"] = np.linalg.norm(result[f"{sensor}_matrix"], axis=1).tolist()
    return result | {"procedures": outcome.procedures, "measured": outcome.measured} | outcome.details


def as_text(outcome: Outcome) -> str:
    result = as_json(outcome)
    lines = [f"Found: {', '.join(outcome.procedures).replace('-', ' ')}"]
    for title, bias, unit, factor in SENSORS:
        sensor = bias.partition("_")[0]
        rows = []
        if bias in outcome.measured:
            rows.append(_row(f"bias, {unit}", np.array(result[bias]) * factor))
        if f"{sensor}_matrix" in outcome.measured:
            matrix = np.array(result[f"{sensor}_matrix"])
            scale = np.linalg.norm(matrix, axis=1)
            rows.append(_row("scale error, %", 100 * (scale - 1)))
            rows.append(_row("misalignment, °", np.arccos(np.clip(np.diag(matrix) / scale, -1, 1)) * DEG))
        if "temperature" in outcome.procedures and sensor != "mag":
            slope = np.array(result["temperature"][f"{bias.replace('_bias', '')}_per_c"])
            rows.append(_row(f"slope, {unit} per °C", slope * factor))
        if rows:
            lines += ["", f"{title:24}{'x':>12}{'y':>12}{'z':>12}", *rows]
    if "poses" in result:
        lines += [
            "",
            f"{'Residuals':14}{'from, s':>15}{'for, s':>8}{'accel, m/s²':>13}{'gyro, °/s':>11}{'tilt, °':>9}",
        ]
    for pose in result.get("poses", []):
        tilt = "" if pose["tilt_deg"] is None else f"{pose['tilt_deg']:9.2f}"
        lines.append(
            f"{_when(pose)}{pose['accel_residual_m_s2']:z13.4f}"
            f"{pose['gyro_residual_rad_s'] * DEG:11.4f}{tilt}"
        )
    for turn in result.get("turns", []):
        miss = "" if turn["residual_deg"] is None else f", {turn['residual_deg']:.2f}° left over"
        lines.append(f"{_when(turn)}       {turn['angle_deg']:+d}°{miss}")
    if "temperature" in outcome.procedures:
        drift = result["temperature"]
        lines += [
            "",
            f"Temperature: {drift['min_c']:.1f} to {drift['max_c']:.1f} °C; the slopes hold at"
            f" {drift['reference_c']:.1f} °C. Residuals: {result['temperature_accel_residual_m_s2']:.2g} m/s²"
            f" and {result['temperature_gyro_residual_rad_s'] * DEG:.2g} °/s.",
        ]
    if "mag_field_ut" in result:
        part = "level part of the field" if result["mag_level_only"] else "field"
        lines += [
            "",
            f"The {part} is {result['mag_field_ut']:.1f} µT. Residual: {result['mag_residual_ut']:.2f} µT.",
        ]
    return "\n".join(lines)


def _row(label: str, values: Iterable[float]) -> str:
    return f"  {label:22}" + "".join(f"{value:z12.4g}" for value in values)


def _when(row: dict[str, Any]) -> str:
    return f"  {row['name']:12}{row['start_s']:15.1f}{row['end_s'] - row['start_s']:8.1f}"
