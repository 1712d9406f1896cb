"""The parameters that bring a source's messages to the filter, and place them."""

from drbcbf_ros.parameters.node import stamp_parameters
from drbcbf_ros.parameters.schema import Parameter

SENSOR_PARAMETERS = (
    Parameter("sources.*.topic", "text", None,
              "Its topic. Unset: the source's name, or none if `file` or `points` is set."),
    Parameter("sources.*.type", "text", None, "For kind `points`: `LaserScan` reads a scanner that is not level.",
              choices=("PointCloud2", "LaserScan")),
    Parameter("sources.*.frame", "text", None,
              "The frame of `file` or `points` (unset: the state's), and of messages that name none. "
              "A sensor's messages in other frames are passed over."),
    Parameter("sources.*.mount", "floats", None,
              "The sensor's x, y, yaw or x, y, z, roll, pitch, yaw on the robot. Unset: from the transforms.",
              low=-100.0, high=100.0),
    *stamp_parameters("sources.*", "its topic"),
    Parameter("base_frame", "text", "",
              "The frame whose pose the state is. Unset: the state's `child_frame_id`, or else `base_link`."),
    Parameter("transform_timeout", "float", 0.5, "The age, or the gap, at which a transform on `/tf` is stale [s].",
              low=0.001, high=5.0),
)  # fmt: skip
