"""The names in pickles and ``ot.Study`` files of earlier releases, and what each stands for.

Importing this module makes those names importable. New pickles need none; see `_pickling`.
"""

import importlib
import sys
from types import ModuleType, SimpleNamespace
from typing import Any

from ._inputs import (
    NORMAL,
    DensityTable,
    DiscreteMeasure,
    GaussianVariable,
    JointLaw,
    MixedStudents,
    OneByOneMap,
    Rosenblatt,
    RosenblattVariable,
    ScaledVariable,
    SequentialMap,
    Stretch,
    TableMeasure,
    law_with_source,
)
from ._journal import Asked, Halted, HandedOut, Journal, Rewound, Setting, Setup, Told
from ._polynomial import NewtonPolynomial, rule_for
from ._runs import Request
from ._search import History, StopReason
from ._storage import Record
from ._study import ModelError
from ._surrogate import (
    Expansion,
    Failure,
    SobolIndices,
    SurrogateData,
    polynomial_record,
    surrogate_from_records,
)


class _Converted:
    """An object of a class whose fields have changed. It turns into what `convert` returns."""

    convert: Any

    def __setstate__(self, state: dict[str, Any]) -> None:
        new = type(self).convert(**state)
        vars(self).update(vars(new))
        self.__class__ = type(new)


class _SurrogateData(_Converted):
    @staticmethod
    def convert(law: JointLaw, snapshot: Any, failures: Any, **fields: Any) -> SurrogateData:
        """Read the fields as the records of format 1 that they stand for."""
        fields["failures"] = [{"cause": f.cause, "traceback": f.traceback} for f in failures]
        arrays = {**fields, **vars(snapshot), "failed_points": [f.point for f in failures]}
        records = [
            Record("surrogate", fields, arrays),
            polynomial_record(snapshot.interpolant),
            Record("history", {}, vars(snapshot.trace)),
            Record("diagnosis", vars(snapshot.diagnosis)),
        ]
        return surrogate_from_records(records, law)


def _moved(module: str, *names: str) -> dict[str, object]:
    """Return a namespace that imports `module` only on demand, as it may need an extra."""

    def find(name: str) -> object:
        if name not in names:
            raise AttributeError(name)
        return getattr(importlib.import_module(f"{__package__}.{module}"), name)

    return {"__getattr__": find}


_OLD_NAMES: dict[str, dict[str, object]] = {
    "_grid._interpolant": {"Interpolant": NewtonPolynomial},
    "_grid._protocol": {
        **dict.fromkeys(("Diagnosis", "Snapshot", "Trace"), SimpleNamespace),
        "Request": Request,
        "StopReason": StopReason,
    },
    "_inputs._axis": {"Axis": Stretch},
    "_inputs._chaospy_maps": {"MixedStudents": MixedStudents, "Rosenblatt": Rosenblatt},
    "_inputs._joint": {"_unpickle": law_with_source},
    "_inputs._measures": {
        "NORMAL": NORMAL,
        "DiscreteMeasure": DiscreteMeasure,
        "TableMeasure": TableMeasure,
    },
    "_inputs._openturns_maps": {"_OneByOne": OneByOneMap, "_Sequential": SequentialMap},
    "_inputs._table": {"Table": DensityTable},
    "_inputs._variables": {
        c.__name__: c for c in (GaussianVariable, RosenblattVariable, ScaledVariable)
    },
    "_rules._rule": {"rule_for": rule_for},
    "_inputs.tables": {},
    "_inputs.tables._stretch": {"Stretch": Stretch},
    "_inputs.tables._table": {"DensityTable": DensityTable},
    "_inputs.variables": {},
    "_inputs.variables._measures": {
        "DiscreteMeasure": DiscreteMeasure,
        "TableMeasure": TableMeasure,
    },
    "_inputs.variables._variables": {"ScaledVariable": ScaledVariable},
    "_study._events": {
        **{c.__name__: c for c in (Asked, Halted, Rewound, Setting, Told)},
        "Design": Setup,
        "Lent": HandedOut,
    },
    "_study._failures": {"ModelError": ModelError},
    "_study._ledger": {"Ledger": Journal},
    "_surrogate._data": {"Failure": Failure, "SurrogateData": _SurrogateData},
    "_surrogate._expansion": {"Expansion": Expansion},
    "_surrogate._results": {"History": History},
    "_surrogate._sobol": {"SobolIndices": SobolIndices},
    "chaospy._standard_law": _moved("chaospy._polynomials", "Standardized"),
    "comparison._reference": _moved("comparison._result", "Reference"),
    "openturns._algorithm": _moved("openturns._algorithms", "LejaAlgorithm"),
    "openturns._laws": _moved("openturns._distributions", "MappedLaw", "TabulatedLaw"),
}

for _module, _names in _OLD_NAMES.items():
    _path = f"{__package__}.{_module}"
    vars(sys.modules.setdefault(_path, ModuleType(_path))).update(_names)
