// A base station whose downlink queues are drained by the service's decisions.
#pragma once

#include <ns3/mobility-model.h>
#include <ns3/net-device-container.h>
#include <ns3/nstime.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/virtual-net-device.h>

#include <deque>

#include "dca/client.h"
#include "fading_link.h"

struct RadioSettings {
  int antennas = 16;
  // The carrier is this many coherence bandwidths, which fade alike and follow one decision.
  int bands = 64;
  // The share of a user's coherence length that is reported, since CSI decays before it expires.
  double coherence_scale = 0.5;
  // How long a user may go unserved before it counts as much as the longest queue. 0: for ever.
  double delay_target_ms = 10;
};

class BaseStation {
 public:
  // Throws std::runtime_error if the service cannot be reached, as does a frame that it refuses.
  BaseStation(ns3::Ptr<ns3::Node> node, RadioSettings radio, dca::ClientOptions options);

  // Joins a node by a pair of devices: ours, then its own. The uplink is a plain delay.
  ns3::NetDeviceContainer Attach(ns3::Ptr<ns3::Node> node);

  // Runs one frame, and schedules the next.
  void StartFrame();

  std::uint64_t frames() const { return frames_; }
  std::uint64_t fallbacks() const { return client_.fallbacks(); }

 private:
  struct User {
    Fading fading;
    ns3::Ptr<ns3::MobilityModel> mobility;
    ns3::Ptr<ns3::VirtualNetDevice> device;
    std::deque<ns3::Ptr<ns3::Packet>> queue{};
    // Its last service, or the arrival that ended an empty spell.
    ns3::Time waiting_since = ns3::Seconds(0);
    double queue_bits = 0;
    double head_bits_sent = 0;
    double wavelengths = 0;  // moved so far
    double wavelengths_per_use = 0;
    double snr = 0;
    double served_rate = 0;
  };

  dca::v1::Users Report();
  dca::v1::Channel GenieChannel() const;
  std::vector<double> Carry(const dca::v1::Decision& decision) const;
  void EndFrame(dca::v1::Decision decision, std::vector<double> bits);

  ns3::Ptr<ns3::Node> node_;
  RadioSettings radio_;
  dca::Client client_;
  ns3::Ptr<ns3::PropagationLossModel> path_loss_;
  std::deque<User> users_;  // a user's id is its position
  bool needs_channel_ = false;
  std::uint64_t frames_ = 0;
};
