"""A user's decision before a frame: checking it, and asking the user's class for it."""

import copy
from typing import Any, Literal, cast

import numpy as np

from controller.configuration.seen import Seen
from controller.configuration.settings import PolicySettings
from controller.plugins import resolve
from hw_model.errors import InputError
from hw_model.surface.design import Surface

Action = Literal["train", "hold"] | np.ndarray | None
"""None leaves the decision to our policy."""


class PolicyFault(Exception):
    """A user's policy has raised an exception, or returned no action."""


def checked_action(action: Any, surface: Surface) -> Action:
    """States may be flat or shaped like the surface. Raises InputError, which names the place of a wrong one."""
    if action is None or (isinstance(action, str) and action in ("train", "hold")):
        return cast(Action, action)
    try:
        states = np.array(action)
    except (TypeError, ValueError):
        states = np.array(None)
    if states.dtype.kind not in "biuf" or not states.ndim:
        raise InputError(f'an action is "train", "hold", or an array of real states; not {repr(action)[:60]}')
    if states.shape not in ((surface.elements,), tuple(surface.shape)):
        raise InputError(f"the states are shaped {states.shape}, not ({surface.elements},) or {tuple(surface.shape)}")
    values = surface.reflection.values
    is_state = np.isfinite(states) if values is None else np.isin(states, np.arange(len(values)))
    if not is_state.all():
        place = np.argwhere(~is_state)[0].tolist()
        wanted = "a finite phase in radians" if values is None else f"a whole number from 0 to {len(values) - 1}"
        raise InputError(f"states{place} is {states[*place]}, and must be {wanted}")
    return states.ravel().astype(float if values is None else np.int64)


class UsersPolicy:
    """Building it builds the user's class, which may raise anything."""

    def __init__(self, settings: PolicySettings, surface: Surface) -> None:
        assert settings.name
        self._surface = surface
        self._own = resolve(settings.name, {}, "policy")(surface, copy.deepcopy(settings.options))
        if not callable(getattr(self._own, "decide", None)):
            raise ValueError(f"the policy '{settings.name}' has no method decide(seen)")

    def decide(self, seen: Seen) -> Action:
        try:
            return checked_action(self._own.decide(seen), self._surface)
        except Exception as error:
            raise PolicyFault(f"policy: {type(error).__name__}: {error}") from error
