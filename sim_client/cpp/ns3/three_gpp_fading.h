// A user's channel by ns-3's model of 3GPP TR 38.901, at unit mean power.
#pragma once

#include <ns3/mobility-model.h>
#include <ns3/phased-array-model.h>
#include <ns3/three-gpp-channel-model.h>

#include "fading_link.h"

// ns-3 holds a cluster's coefficients still. As its own spectrum model does, we turn each one by
// its delay and by how far the user has moved towards it.
class ThreeGppFading {
 public:
  ThreeGppFading(ns3::Ptr<ns3::ThreeGppChannelModel> model, ns3::Ptr<ns3::MobilityModel> mast,
                 ns3::Ptr<ns3::PhasedArrayModel> panel, ns3::Ptr<ns3::MobilityModel> user);

  // The channel now, so far from the middle of the carrier.
  Row At(double offset_hz) const;

 private:
  struct Cluster {
    Row gains;
    double delay_s;
    ns3::Vector cycles_per_m;
  };

  ns3::Ptr<ns3::MobilityModel> user_;
  std::vector<Cluster> clusters_;
};

ns3::Ptr<ns3::ThreeGppChannelModel> UrbanMacro(double carrier_hz);
ns3::Ptr<ns3::PhasedArrayModel> Panel(int antennas);
