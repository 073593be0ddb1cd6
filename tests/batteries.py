"""Variants of the shipped lead-acid battery."""

import re

from tests.support import ROOT, write


def agm_with(simulation, name="agm.yaml"):
    """`simulation` is the inside of that section, as flow YAML."""
    text = (ROOT / "config" / "cells" / "agm-70ah.yaml").read_text(encoding="utf-8")
    own = f"simulation: {{acceptance_resistance: 20 mOhm, {simulation}}}\n"
    return write(name, re.sub(r"^simulation:\n(  .*\n)*", own, text, flags=re.MULTILINE))
