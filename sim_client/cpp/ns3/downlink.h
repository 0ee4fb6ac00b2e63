// The base station's users and their queues, as ns-3's devices fill them.
#pragma once

#include <ns3/mobility-model.h>
#include <ns3/net-device-container.h>
#include <ns3/nstime.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/virtual-net-device.h>

#include <deque>

struct User {
  ns3::Ptr<ns3::MobilityModel> mobility;
  ns3::Ptr<ns3::VirtualNetDevice> device;
  std::deque<ns3::Ptr<ns3::Packet>> queue{};
  // Its last service, or the arrival that ended an empty spell.
  ns3::Time waiting_since = ns3::Seconds(0);
  double packet_bits = 0;
  double head_bits_sent = 0;

  double backlog_bits() const { return packet_bits - head_bits_sent; }
  double speed_m_per_s() const { return mobility->GetVelocity().GetLength(); }
  // Hands its node each packet that these bits complete.
  void Deliver(double bits);
};

class Downlink {
 public:
  explicit Downlink(ns3::Ptr<ns3::Node> mast);

  // Joins a node by a pair of devices: ours, then its own. The uplink is a plain delay.
  ns3::NetDeviceContainer Attach(ns3::Ptr<ns3::Node> node);

  ns3::Ptr<ns3::MobilityModel> mast() const { return node_->GetObject<ns3::MobilityModel>(); }
  double SnrDb(const User& user) const;

  std::deque<User> users;  // a user's id is its position

 private:
  ns3::Ptr<ns3::Node> node_;
  ns3::Ptr<ns3::PropagationLossModel> path_loss_;
};
