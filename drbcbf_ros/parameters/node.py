"""The parameters of the runtime and of the filter node."""

from drbcbf_ros.parameters.schema import Parameter

_QOS = "qos_overrides.*.*"


def stamp_parameters(section: str, topic: str) -> tuple[Parameter, ...]:
    """How the stamps on one input are read."""
    return (
        Parameter(
            f"{section}.clock_offset",
            "float",
            None,
            f"What to add to a stamp on {topic} to put it on this node's clock [s]. Unset: see the faults page.",
            low=-1e10,
            high=1e10,
        ),
        Parameter(
            f"{section}.use_stamps",
            "bool",
            None if "*" in section else True,
            f"If false, a message on {topic} counts as new when it is received, whatever its stamp.",
        ),
    )


NODE_PARAMETERS = (
    Parameter(
        "state_timeout",
        "float",
        0.3,
        "A state older than this is replaced by a prediction [s].",
        low=0.001,
        high=60.0,
        live=True,
    ),
    Parameter(
        "command_timeout",
        "float",
        0.5,
        "A primary command older than this is replaced by the backup law [s].",
        low=0.001,
        high=60.0,
        live=True,
    ),
    Parameter(
        "prediction_time",
        "float",
        1.0,
        "How long after `state_timeout` the backup law runs before STOP [s].",
        low=0.0,
        high=60.0,
        live=True,
    ),
    Parameter(
        "stop_command", "floats", None, "The command in mode STOP, inside the input set. The node needs it.", live=True
    ),
    Parameter(
        "watchdog_rate",
        "float",
        50.0,
        "The lowest rate of output, whatever the inputs do [Hz].",
        low=1.0,
        high=2000.0,
        live=True,
    ),
    Parameter(
        "idle_after",
        "float",
        0.0,
        "Fall silent once the plant has stood still for this long with no primary command [s]. 0 is never.",
        low=0.0,
        high=1e6,
        live=True,
    ),
    Parameter("autostart", "bool", True, "Configure and activate the node without a lifecycle manager."),
    Parameter(
        "proof",
        "text",
        "report",
        "Whether the node only reports the config's standing, requires it to be proved, or skips the check.",
        choices=("report", "require", "skip"),
    ),
    Parameter("state.type", "text", "std_msgs/msg/Float64MultiArray", "The message type on `state`."),
    Parameter("state.fields", "texts", None, "A field path for each state; `TOPIC:PATH` reads from another topic."),
    Parameter("state.frame", "text", "", "If set, a state with another `frame_id` is dropped."),
    *stamp_parameters("state", "`state`"),
    Parameter("state_topics.*.type", "text", None, "The message type on a further state topic."),
    Parameter("state_topics.*.frame", "text", None, "If set, a message there with another `frame_id` is dropped."),
    *stamp_parameters("state_topics.*", "that topic"),
    Parameter("command.type", "text", "std_msgs/msg/Float64MultiArray", "The message type on `cmd_primary`."),
    Parameter("command.fields", "texts", None, "A field path for each input."),
    Parameter("command.frame", "text", "", "If set, a primary command with another `frame_id` is dropped."),
    *stamp_parameters("command", "`cmd_primary`"),
    Parameter("output.type", "text", None, "The message type on `cmd_safe`, if it is not `command.type`."),
    Parameter("output.fields", "texts", None, "The field paths on `cmd_safe`, if they are not `command.fields`."),
    Parameter(
        "marker_states", "texts", None, "The one to three states that RViz shows as x, y and z; see the topics page."
    ),
    Parameter(
        f"{_QOS}.reliability",
        "text",
        None,
        "ROS 2's override for a full topic name, then `publisher` or `subscription`.",
        choices=("reliable", "best_effort"),
    ),
    Parameter(f"{_QOS}.durability", "text", None, "Likewise.", choices=("volatile", "transient_local")),
    Parameter(f"{_QOS}.history", "text", None, "Likewise; a queue without limit is refused.", choices=("keep_last",)),
    Parameter(f"{_QOS}.depth", "int", None, "Likewise.", low=1, high=10_000),
)
