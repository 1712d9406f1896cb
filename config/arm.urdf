<?xml version="1.0"?>
<!-- A six-joint arm that reaches 0.8 m. Each link is a sphere or a capsule. -->
<robot name="demo_arm">
  <link name="base">
    <collision><origin xyz="0 0 0.07"/><geometry><sphere radius="0.07"/></geometry></collision>
  </link>
  <joint name="shoulder_pan" type="revolute">
    <parent link="base"/><child link="turret"/><origin xyz="0 0 0.1"/><axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" velocity="2.0" effort="50"/>
  </joint>
  <link name="turret">
    <collision><origin xyz="0 0 0.1"/><geometry><cylinder radius="0.06" length="0.12"/></geometry></collision>
    <collision><origin xyz="0 0 0.16"/><geometry><sphere radius="0.06"/></geometry></collision>
    <collision><origin xyz="0 0 0.04"/><geometry><sphere radius="0.06"/></geometry></collision>
  </link>
  <joint name="shoulder_lift" type="revolute">
    <parent link="turret"/><child link="upper_arm"/><origin xyz="0 0 0.16"/><axis xyz="0 1 0"/>
    <limit lower="-1.9" upper="1.9" velocity="2.0" effort="50"/>
  </joint>
  <link name="upper_arm">
    <collision><origin xyz="0 0 0.16"/><geometry><cylinder radius="0.05" length="0.32"/></geometry></collision>
    <collision><origin xyz="0 0 0.32"/><geometry><sphere radius="0.05"/></geometry></collision>
    <collision><origin xyz="0 0 0"/><geometry><sphere radius="0.05"/></geometry></collision>
  </link>
  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/><child link="forearm"/><origin xyz="0 0 0.32"/><axis xyz="0 1 0"/>
    <limit lower="-2.8" upper="2.8" velocity="2.5" effort="50"/>
  </joint>
  <link name="forearm">
    <collision><origin xyz="0 0 0.08"/><geometry><cylinder radius="0.045" length="0.16"/></geometry></collision>
    <collision><origin xyz="0 0 0.16"/><geometry><sphere radius="0.045"/></geometry></collision>
    <collision><origin xyz="0 0 0"/><geometry><sphere radius="0.045"/></geometry></collision>
  </link>
  <joint name="forearm_roll" type="revolute">
    <parent link="forearm"/><child link="wrist"/><origin xyz="0 0 0.18"/><axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" velocity="3.0" effort="50"/>
  </joint>
  <link name="wrist">
    <collision><origin xyz="0 0 0.05"/><geometry><cylinder radius="0.04" length="0.1"/></geometry></collision>
    <collision><origin xyz="0 0 0.1"/><geometry><sphere radius="0.04"/></geometry></collision>
    <collision><origin xyz="0 0 0"/><geometry><sphere radius="0.04"/></geometry></collision>
  </link>
  <joint name="wrist_bend" type="revolute">
    <parent link="wrist"/><child link="hand"/><origin xyz="0 0 0.1"/><axis xyz="0 1 0"/>
    <limit lower="-2.0" upper="2.0" velocity="3.0" effort="50"/>
  </joint>
  <link name="hand">
    <collision><origin xyz="0 0 0.04"/><geometry><cylinder radius="0.035" length="0.08"/></geometry></collision>
    <collision><origin xyz="0 0 0.08"/><geometry><sphere radius="0.035"/></geometry></collision>
    <collision><origin xyz="0 0 0"/><geometry><sphere radius="0.035"/></geometry></collision>
  </link>
  <joint name="tool_roll" type="continuous">
    <parent link="hand"/><child link="tool"/><origin xyz="0 0 0.1"/><axis xyz="0 0 1"/>
    <limit velocity="3.0" effort="50"/>
  </joint>
  <link name="tool">
    <collision><origin xyz="0 0 0"/><geometry><sphere radius="0.035"/></geometry></collision>
    <collision><origin xyz="0.025 0 0.055"/><geometry><cylinder radius="0.015" length="0.05"/></geometry></collision>
    <collision><origin xyz="0.025 0 0.08"/><geometry><sphere radius="0.015"/></geometry></collision>
    <collision><origin xyz="0.025 0 0.03"/><geometry><sphere radius="0.015"/></geometry></collision>
    <collision><origin xyz="-0.025 0 0.055"/><geometry><cylinder radius="0.015" length="0.05"/></geometry></collision>
    <collision><origin xyz="-0.025 0 0.08"/><geometry><sphere radius="0.015"/></geometry></collision>
    <collision><origin xyz="-0.025 0 0.03"/><geometry><sphere radius="0.015"/></geometry></collision>
  </link>
</robot>
