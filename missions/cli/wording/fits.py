"""An identified airframe in words."""

from typing import Any


def identify_facts(result: dict[str, Any]) -> list[tuple[str, str]]:
    facts = [
        ("Source", f"{result['source']}, {result['seconds']:.1f} s of free flight"),
        ("Fit", _explained(result["quality"])),
    ]
    if check := result["check"]:
        facts.append(("Prediction", f"of {check['source']}: {_explained(check['quality'])}"))
    for key, found in result["values"].items():
        fitted, error = found["fitted"], found["error"]
        if isinstance(fitted, dict):
            text = ", ".join(
                f"{part.replace('_', ' ')} {round(1e3 * value)} +- {1e3 * error[part]:.0f} ms"
                for part, value in fitted.items()
            )
        else:
            text = f"{fitted:.3f} +- {error:.3f}" + (" 1/s" if key == "drag" else "")
        if found["note"]:
            text += f"; {'' if found['taken'] else 'not taken: '}{found['note']}"
        facts.append((key.replace("_", " ").capitalize(), text))
    if load := result["load"]:
        ratio = f"{load['mass_ratio']:.3f} +- {load['mass_ratio_error']:.3f}"
        cable = f"{load['cable']:.3f} +- {load['cable_scatter']:.3f} m"
        facts.append(("Load", f"cable {cable}, mass {ratio} of the vehicle's"))
    advice = "none written, since no value is sure; `volary identify` flies a mission made for this"
    return [*facts, ("Airframe", result["airframe"] or advice)]


def _explained(quality: dict[str, dict[str, float]]) -> str:
    parts = (
        f"{found['explained']:.1%} of {axis} acceleration ({found['rms']:.2f} m/s^2 RMS left)"
        for axis, found in quality.items()
    )
    return "explains " + " and ".join(parts)
