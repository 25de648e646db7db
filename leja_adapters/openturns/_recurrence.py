"""An OpenTURNS polynomial family from given recurrence coefficients."""

import tempfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import openturns as ot

from .._types import Floats


def family_from_recurrence(measure: Any, alpha: Floats, beta: Floats) -> Any:
    """Return the family of `measure` whose monic recurrence has alpha_0... and beta_1....

    OpenTURNS has no constructor for this, and ignores Python subclasses. Its Stieltjes algorithm
    does keep the coefficients that it has found, in members that a study saves. So a blank one is
    saved beside ours, pointed at them, and loaded. Letting it find them, even from an exact
    quadrature rule, would take a time that doubles with each degree.
    """
    if not len(beta):  # A law on one point: the factory reads one step ahead, and never uses it.
        alpha, beta = np.r_[alpha, alpha], np.ones(1)
    norms = np.exp(np.clip(np.cumsum(np.log(np.r_[1.0, beta])), -700, 700))
    members = {
        "monicRecurrenceCoefficients_": ot.Sample(
            np.column_stack([np.ones(len(alpha)), -alpha, np.r_[0.0, -beta]]).tolist()
        ),
        "monicSquaredNorms_": ot.Point(norms.tolist()),
    }
    algorithm = ot.AdaptiveStieltjesAlgorithm(ot.Exponential())
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "recurrence.xml"))
        study = _study(path)
        # Objects are written by label, and must come before those that point at them.
        for label, item in (*members.items(), ("stieltjes", algorithm)):
            study.add(label, item)
        study.save()
        tree = ElementTree.parse(path)
        ids = {element.get("StudyLabel"): element.get("id", "") for element in tree.getroot()}
        for element in tree.iter("object"):
            if element.get("member") in members:
                element.set("id", ids[element.get("member")])
        tree.write(path, encoding="UTF-8", xml_declaration=True)
        study = _study(path)
        study.load()
        study.fillObject("stieltjes", algorithm)
    algorithm.setMeasure(measure)
    return ot.StandardDistributionPolynomialFactory(algorithm)


def _study(path: str) -> Any:
    study = ot.Study()
    study.setStorageManager(ot.XMLStorageManager(path))
    return study
