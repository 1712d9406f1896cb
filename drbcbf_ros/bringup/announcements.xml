<?xml version="1.0" encoding="UTF-8"?>
<!-- A new Fast DDS participant announces itself before it listens, and so can miss the one answer of each peer.
     It then hears of that peer only at the peer's next announcement, which by default comes every 3 s. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="drbcbf_local" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>0</sec><nanosec>200000000</nanosec></leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
