<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS announces a participant every 3 s, and a start that misses one waits for the next. This only shortens that. -->
<dds xmlns="http://www.eprosima.com">
  <profiles>
    <participant profile_name="prompt" is_default_profile="true">
      <rtps>
        <builtin>
          <discovery_config>
            <leaseAnnouncement><sec>0</sec><nanosec>50000000</nanosec></leaseAnnouncement>
          </discovery_config>
        </builtin>
      </rtps>
    </participant>
  </profiles>
</dds>
