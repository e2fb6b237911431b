"""The last step of a pipeline: a GLM on what the groupers return, fitted by glum."""

from skcollapse.glm.regressor import TariffGLM

__all__ = ["TariffGLM"]
