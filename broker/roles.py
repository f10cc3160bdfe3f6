"""What a credential is for."""

from enum import StrEnum


class Role(StrEnum):
    ISSUER = "issuer"
    APPROVER = "approver"
    EVALUATOR = "evaluator"
    ADMIN = "admin"
