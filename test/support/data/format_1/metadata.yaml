rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data:
    drbcbf_format: '1'
  duration:
    nanoseconds: 12000000000
  files:
  - duration:
      nanoseconds: 12000000000
    message_count: 870
    path: format_1.mcap
    starting_time:
      nanoseconds_since_epoch: 1797831133457577505
  message_count: 870
  relative_file_paths:
  - format_1.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1797831133457577505
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 1
    topic_metadata:
      name: /drbcbf_recording
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/String
      type_description_hash: 
        RIHS01_df668c740482bbd48fb39d76a70dfd4bd59db1288021743503259e948f6b1a18
  - message_count: 200
    topic_metadata:
      name: /state
      offered_qos_profiles: ''
      serialization_format: cdr
      type: geometry_msgs/msg/Vector3Stamped
      type_description_hash: 
        RIHS01_d4829622288cbb443886e7ea94ea5671a3b1be6bab4ad04224432a65f7d7887a
  - message_count: 185
    topic_metadata:
      name: /cmd_primary
      offered_qos_profiles: ''
      serialization_format: cdr
      type: geometry_msgs/msg/WrenchStamped
      type_description_hash: 
        RIHS01_8dc3deaf06b2ab281f9f9a742a8961c328ca7cec16e3fd6586d3a5c83fa78f77
  - message_count: 241
    topic_metadata:
      name: /cmd_safe
      offered_qos_profiles: ''
      serialization_format: cdr
      type: geometry_msgs/msg/WrenchStamped
      type_description_hash: 
        RIHS01_8dc3deaf06b2ab281f9f9a742a8961c328ca7cec16e3fd6586d3a5c83fa78f77
  - message_count: 241
    topic_metadata:
      name: /filter_status
      offered_qos_profiles: ''
      serialization_format: cdr
      type: drbcbf_ros/msg/FilterStatus
      type_description_hash: 
        RIHS01_1b3a2bedebc68ea2f2ac9835683d5de5cc14dc6d52cf08302b0a755841465080
  - message_count: 2
    topic_metadata:
      name: /filter_config
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/String
      type_description_hash: 
        RIHS01_df668c740482bbd48fb39d76a70dfd4bd59db1288021743503259e948f6b1a18
  version: 8
