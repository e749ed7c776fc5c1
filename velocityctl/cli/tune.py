"""``velocityctl tune``: from logs to a saved controller, with every choice made."""

from __future__ import annotations

from argparse import Namespace

import velocityctl as vc

from . import values
from .delivery import Delivery


def run(arguments: Namespace) -> None:
    delivery = Delivery(arguments)
    region, running = values.region(arguments.region), values.running_options(arguments)
    features = [] if arguments.linear else arguments.feature
    log, fresh = delivery.logs()
    controller = vc.tune(
        log, arguments.track, features, region, delivery.limits, speed=arguments.speed, **running
    )
    assert controller.tuning is not None
    fresh = None if fresh is None else controller.tuning.prepared(fresh)
    delivery.hand_over(controller, fresh, lambda: vc.plots.tuning(controller))
