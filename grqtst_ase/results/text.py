"""A result as the text that `print` shows."""

import textwrap

from .readings import Readings


def as_text(result: Readings) -> str:
    details = result.details
    ring = f"{details['beads']} bead{'s' * (details['beads'] != 1)}" if details["beads"] else "in the pilot run"
    lines = [f"GR-QTST at {details['temperature_K']:g} K, {ring}, seed {details['seed']}, {result.calls:,} calls"]
    if details.get("tau") is not None:
        tau, error = details["tau"], details["tau_error"]
        lines.append(f"τ*/β = {tau:.3f} ± {error:.3f}" if 0 <= tau <= 1 else f"τ*/β ≈ {tau:.2f}, extrapolated")
    if "failed_roots" in details:
        counts = "Effective sample size {effective_samples:,.0f} of {samples:,}; {failed_roots} failed roots"
        lines.append(counts.format(**details))
    lines += [f"  {name:<16}{e}{'   ← quote this' * (e is result.best)}" for name, e in result.estimates.items()]
    notes = [f"Best: {result.best.name if result.best else 'none'}. {result.reason}"]
    notes += [f"Warning [{warning.code}]: {warning.message}" for warning in result.warnings]
    return "\n".join(lines + [textwrap.fill(note, 100, subsequent_indent="  ") for note in notes])
