"""Direct data-driven control of nonlinear plants in velocity form.

Names are imported on first use, so that the command line starts at once and a program that only
runs a controller loads no solver.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import baselines as baselines
    from . import plants as plants
    from . import plots as plots
    from . import studies as studies
    from .controller.realized import RealizedController as RealizedController
    from .data.collection import collect_in_closed_loop as collect_in_closed_loop
    from .data.dictionary import DataDictionary as DataDictionary
    from .data.excitation import ExcitationReport as ExcitationReport
    from .data.lags import Lags as Lags
    from .data.matrices import DataMatrices as DataMatrices
    from .data.signals import minimum_length as minimum_length
    from .data.signals import multisine as multisine
    from .data.signals import prbs as prbs
    from .data.signals import random_steps as random_steps
    from .data.suggestions import FeatureSuggestion as FeatureSuggestion
    from .data.suggestions import LagSuggestion as LagSuggestion
    from .data.suggestions import suggest_features as suggest_features
    from .data.suggestions import suggest_lags as suggest_lags
    from .embedding.embedding import LPVEmbedding as LPVEmbedding
    from .errors import CertificateWarning as CertificateWarning
    from .errors import DataError as DataError
    from .errors import DataWarning as DataWarning
    from .errors import ExcitationError as ExcitationError
    from .errors import InfeasibleError as InfeasibleError
    from .errors import SolverError as SolverError
    from .errors import StructureError as StructureError
    from .errors import StructureWarning as StructureWarning
    from .errors import VelocityError as VelocityError
    from .errors import VelocityWarning as VelocityWarning
    from .studies.comparison import Comparison as Comparison
    from .studies.comparison import compare as compare
    from .synthesis.certificate import Certificate as Certificate
    from .synthesis.design import VelocityDesign as VelocityDesign
    from .synthesis.noise import Confidence as Confidence
    from .synthesis.noise import NoiseBound as NoiseBound
    from .synthesis.synthesizer import VelocitySynthesizer as VelocitySynthesizer
    from .synthesis.synthesizer import analyze_gain as analyze_gain
    from .synthesis.validation import Validation as Validation
    from .synthesis.validation import validate as validate
    from .systems.discrete import DiscreteSystem as DiscreteSystem
    from .systems.feedback import Controller as Controller
    from .systems.loop import closed_loop as closed_loop
    from .systems.nonlinear import NLSystem as NLSystem
    from .systems.status import Status as Status
    from .systems.velocity import VelocityForm as VelocityForm

_PACKAGES = ["baselines", "plants", "plots", "studies"]
_MODULES = {
    ".controller.realized": ["RealizedController"],
    ".data.collection": ["collect_in_closed_loop"],
    ".data.dictionary": ["DataDictionary"],
    ".data.excitation": ["ExcitationReport"],
    ".data.lags": ["Lags"],
    ".data.matrices": ["DataMatrices"],
    ".data.signals": ["minimum_length", "multisine", "prbs", "random_steps"],
    ".data.suggestions": ["FeatureSuggestion", "LagSuggestion", "suggest_features", "suggest_lags"],
    ".embedding.embedding": ["LPVEmbedding"],
    ".errors": [
        "CertificateWarning",
        "DataError",
        "DataWarning",
        "ExcitationError",
        "InfeasibleError",
        "SolverError",
        "StructureError",
        "StructureWarning",
        "VelocityError",
        "VelocityWarning",
    ],
    ".studies.comparison": ["Comparison", "compare"],
    ".synthesis.certificate": ["Certificate"],
    ".synthesis.design": ["VelocityDesign"],
    ".synthesis.noise": ["Confidence", "NoiseBound"],
    ".synthesis.synthesizer": ["VelocitySynthesizer", "analyze_gain"],
    ".synthesis.validation": ["Validation", "validate"],
    ".systems.discrete": ["DiscreteSystem"],
    ".systems.feedback": ["Controller"],
    ".systems.loop": ["closed_loop"],
    ".systems.nonlinear": ["NLSystem"],
    ".systems.status": ["Status"],
    ".systems.velocity": ["VelocityForm"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = [*_HOMES, *_PACKAGES]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # so that type checkers still catch a misspelt name

    def __getattr__(name: str) -> Any:
        if name in _PACKAGES:
            return importlib.import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(_HOMES[name], __name__), name)
        return value
