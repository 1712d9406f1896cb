"""The values from which the model `arm` gets its linkage. To any other model these names are plain numbers."""

from drbcbf_ros.parameters.schema import Parameter

ARM, DESCRIPTION = "arm", "robot_description"

ARM_PARAMETERS = (
    Parameter("plant.urdf", "text", "",
              f"A path, a `package://` address, the XML itself, or `{DESCRIPTION}` to wait for that topic."),
    Parameter("plant.srdf", "text", "", "An SRDF, whose disabled pairs of links are not kept apart."),
    Parameter("plant.joints", "texts", (), "The commanded joints, in the controller's order. Unset: all."),
    Parameter("plant.held_joints", "texts", (), "Other joints, which never move."),
    Parameter("plant.held_positions", "floats", (), "Where each of those is.", low=-1e3, high=1e3),
    Parameter("plant.max_speeds", "floats", (), "Speed limits below the URDF's: one, or one for each joint.",
              low=1e-5, live=True),
    Parameter("plant.sphere_tolerance", "float", 0.008, "How far the spheres may stick out of a link [m].",
              low=1e-4, high=1.0),
    Parameter("plant.spheres_per_shape", "int", 200, "The most spheres for one shape. They stick out more if need be.",
              low=1, high=500),
)  # fmt: skip
