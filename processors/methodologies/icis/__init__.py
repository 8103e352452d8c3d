"""ICIS's closing assessments of seaborne crude."""

from ...interface import AnyMethod, Context, Methodology
from .brent import AsianDated, CashBfoe, ExpiryCash, ExpiryLeg
from .dated import Dated, PoolGrade
from .definition import IcisDefinition
from .dubai import Dubai
from .grades import Grade, OfficiallyPriced
from .wti import WtiCushing

_KINDS = {
    "grade": Grade,
    "osp-grade": OfficiallyPriced,
    "pool-grade": PoolGrade,
    "dated": Dated,
    "wti": WtiCushing,
    "cash-bfoe": CashBfoe,
    "asian-dated": AsianDated,
    "dubai": Dubai,
    "expiry-leg": ExpiryLeg,
    "expiry-cash": ExpiryCash,
}


def _method_of_its_kind(definition: IcisDefinition, context: Context) -> AnyMethod:
    return _KINDS[definition.kind](definition, context)


METHODOLOGIES = [Methodology(IcisDefinition, _method_of_its_kind, version=2, family="icis")]
