#include "downlink.h"

#include <ns3/ipv4-l3-protocol.h>
#include <ns3/mac48-address.h>
#include <ns3/simulator.h>

#include <cmath>

using namespace ns3;

namespace {

constexpr double kPowerOverNoiseDb = 125;
constexpr double kMostQueueBits = 8 * 100e3;
constexpr double kUplinkDelayS = 0.002;

Ptr<VirtualNetDevice> AddDevice(Ptr<Node> node) {
  const auto device = CreateObject<VirtualNetDevice>();
  device->SetAddress(Mac48Address::Allocate());
  node->AddDevice(device);
  return device;
}

void Receive(Ptr<VirtualNetDevice> device, Ptr<Packet> packet) {
  const Address own = device->GetAddress();
  device->Receive(packet, Ipv4L3Protocol::PROT_NUMBER, own, own, NetDevice::PACKET_HOST);
}

template <typename Function>
void OnSend(Ptr<VirtualNetDevice> device, Function send) {
  device->SetSendCallback(VirtualNetDevice::SendCallback(
      [send](Ptr<Packet> packet, const Address&, const Address&, uint16_t) { return send(packet); }));
}

}  // namespace

void User::Deliver(double bits) {
  waiting_since = Simulator::Now();
  head_bits_sent += std::floor(bits);
  while (!queue.empty() && head_bits_sent >= 8 * queue.front()->GetSize()) {
    const Ptr<Packet> packet = queue.front();
    queue.pop_front();
    head_bits_sent -= 8 * packet->GetSize();
    packet_bits -= 8 * packet->GetSize();
    Receive(device, packet);
  }
}

Downlink::Downlink(Ptr<Node> mast)
    : node_(mast), path_loss_(CreateObject<LogDistancePropagationLossModel>()) {}

NetDeviceContainer Downlink::Attach(Ptr<Node> node) {
  const Ptr<VirtualNetDevice> ours = AddDevice(node_), theirs = AddDevice(node);
  users.push_back({node->GetObject<MobilityModel>(), theirs});
  OnSend(ours, [&user = users.back()](Ptr<Packet> packet) {
    if (user.packet_bits > kMostQueueBits) return false;
    if (user.queue.empty()) user.waiting_since = Simulator::Now();
    user.queue.push_back(packet);
    user.packet_bits += 8 * packet->GetSize();
    return true;
  });
  OnSend(theirs, [ours](Ptr<Packet> packet) {
    Simulator::Schedule(Seconds(kUplinkDelayS), &Receive, ours, packet);
    return true;
  });
  NetDeviceContainer devices(ours);
  devices.Add(theirs);
  return devices;
}

double Downlink::SnrDb(const User& user) const {
  return path_loss_->CalcRxPower(kPowerOverNoiseDb, mast(), user.mobility);
}
