"""What each trainer can do. This stands apart from the trainers, so that checking a scenario loads no compiler."""

from hw_model.capabilities import Part, TrainerCan

BOARD_LINK = Part(
    "the board link to your firmware",
    {TrainerCan.MEASURE_CLOCKS},
    {
        TrainerCan.MEET_DEADLINES: "it cannot tell your firmware of one, but `risemu profile --budget-us` counts "
        "its late frames",
        TrainerCan.USE_SUBCARRIERS: "it is narrowband",
        TrainerCan.USE_TWO_SPACINGS: "the board link carries one spacing",
        TrainerCan.TRAIN_JOINTLY: "it carries one pair in a frame",
    },
)


def receiving_trainer(estimator: str) -> Part:
    lacks = {TrainerCan.FIND_PATHS} if estimator in ("ls", "admm") else set()
    return Part(f"the estimator {estimator}", set(TrainerCan) - lacks)


def passive_trainer(method: str) -> Part:
    can = set(TrainerCan) - {
        TrainerCan.MEASURE_CLOCKS,
        TrainerCan.TRACK,
        TrainerCan.FIND_PATHS,
        TrainerCan.TRAIN_JOINTLY,
    }
    name = "a passive surface (surface.rf_chains = 0)"
    if method == "sweep":
        can.remove(TrainerCan.SHARE)
        name = f"the beam sweep of {name}"
    return Part(
        name,
        can,
        {
            TrainerCan.TRACK: "tracking.hold works",
            TrainerCan.TRAIN_JOINTLY: "it hears no pilots, so its users take turns",
            TrainerCan.SHARE: "a beam sweep learns no channel, so choose another passive.method",
        },
    )
