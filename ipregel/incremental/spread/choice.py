"""Chooses a policy as ../choice.py does, and has all ranks agree on it."""

from collections.abc import Mapping

import numpy as np

from ipregel.errors import Error
from ipregel.incremental.choice import POLICIES, why_not
from ipregel.incremental.conditions import Unsound
from ipregel.incremental.policy import Policy
from ipregel.incremental.spread.parents import SpreadParents
from ipregel.incremental.spread.piece import SpreadSetting
from ipregel.incremental.spread.residuals import SpreadResiduals


def make_policy(name: str, setting: SpreadSetting, capacity: int) -> Policy:
    """With room for so many slots, and nothing computed."""
    setting.piece.agree(why_not(name, setting.plan))
    if name in ("MF", "MP"):
        policy: Policy = (SpreadResiduals if name == "MF" else SpreadParents)(setting)
    else:
        from ipregel.incremental import replay

        policy = replay.make_policy(name, setting)
    setting.piece.attach(policy.machine)
    policy.harness.tables.grow(capacity)
    if policy.harness.tables:
        policy.harness.tables.assign(np.flatnonzero(setting.graph.alive()))
    policy.grow(capacity)
    return policy


def start_policy(setting: SpreadSetting, wanted: str, insist: bool, capacity: int) -> Policy:
    for name in dict.fromkeys([wanted, *POLICIES] if wanted in POLICIES else POLICIES):
        try:
            policy = make_policy(name, setting, capacity)
            with policy.machine:
                policy.compute(None)
            return policy
        except Unsound as unsound:
            if insist and name == wanted:
                raise Error(f"the policy {name} is unsound for {setting.plan.typed.outline.name}: {unsound}") from None
    raise AssertionError("ME is sound for every program")


def restore_policy(setting: SpreadSetting, name: str, capacity: int, arrays: Mapping[str, np.ndarray]) -> Policy | None:
    try:
        policy = make_policy(name, setting, capacity)
        with policy.machine:
            policy.restore(arrays)
    except Unsound:
        return None
    return policy
