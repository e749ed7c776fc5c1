"""Checks on the structure of a model."""

from typing import Any


def better_explanations(regression: Any, embedding: Any) -> list:
    return []


def hint(rivals: list) -> str:
    return ""


def judged(design: Any, rivals: list, refuse: bool) -> Any:
    return design
