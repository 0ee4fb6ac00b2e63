#include "base_station.h"

#include <ns3/ipv4-l3-protocol.h>
#include <ns3/mac48-address.h>
#include <ns3/simulator.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

using namespace ns3;

namespace {

constexpr double kUsesPerSecond = 75e3;  // the coherence bandwidth
constexpr double kCarrierHz = 2.6e9;
constexpr double kWavelengthM = 299792458 / kCarrierHz;
constexpr double kMaxRate = 7.4063;
constexpr double kPowerOverNoiseDb = 125;
constexpr double kMostQueueBits = 8 * 100e3;
constexpr double kServedRateWindow = 1000;
constexpr int kSamplesPerPilot = 3;
constexpr double kUplinkDelayS = 0.002;

dca::ClientOptions WithCell(dca::ClientOptions options, const RadioSettings& radio) {
  dca::v1::Cell& cell = options.cell;
  cell.set_antennas(radio.antennas);
  cell.set_power_split(dca::v1::POWER_SPLIT_EQUAL_POWER);
  cell.set_max_rate(kMaxRate);
  cell.set_min_frame_length(15);
  cell.set_single_user_frame_length(25);
  cell.set_max_frame_length(375);  // 5 ms
  cell.set_carrier_hz(kCarrierHz);
  cell.set_coherence_bandwidth_hz(kUsesPerSecond * radio.coherence_scale);
  if (radio.delay_target_ms > 0) {
    options.policy.set_delay_target(std::ceil(radio.delay_target_ms / 1e3 * kUsesPerSecond));
  }
  return options;
}

Ptr<VirtualNetDevice> AddDevice(Ptr<Node> node) {
  const auto device = CreateObject<VirtualNetDevice>();
  device->SetAddress(Mac48Address::Allocate());
  node->AddDevice(device);
  return device;
}

void Deliver(Ptr<VirtualNetDevice> device, Ptr<Packet> packet) {
  const Address own = device->GetAddress();
  device->Receive(packet, Ipv4L3Protocol::PROT_NUMBER, own, own, NetDevice::PACKET_HOST);
}

template <typename Function>
void OnSend(Ptr<VirtualNetDevice> device, Function send) {
  device->SetSendCallback(VirtualNetDevice::SendCallback(
      [send](Ptr<Packet> packet, const Address&, const Address&, uint16_t) { return send(packet); }));
}

}  // namespace

BaseStation::BaseStation(Ptr<Node> node, RadioSettings radio, dca::ClientOptions options)
    : node_(node),
      radio_(radio),
      client_(WithCell(options, radio)),
      path_loss_(CreateObject<LogDistancePropagationLossModel>()) {
  dca::v1::DescribeResponse described;
  const grpc::Status status = client_.Describe(std::chrono::seconds(10), &described);
  if (!status.ok()) throw std::runtime_error("no scheduler at " + options.address);
  const std::string& name = options.policy.name();
  for (const dca::v1::PolicyInfo& policy : described.policies()) {
    needs_channel_ |= policy.name() == name && policy.needs_channel();
  }
}

NetDeviceContainer BaseStation::Attach(Ptr<Node> node) {
  const Ptr<VirtualNetDevice> ours = AddDevice(node_), theirs = AddDevice(node);
  users_.push_back({Fading(radio_.antennas), node->GetObject<MobilityModel>(), theirs});
  OnSend(ours, [&user = users_.back()](Ptr<Packet> packet) {
    if (user.queue_bits > kMostQueueBits) return false;
    if (user.queue.empty()) user.waiting_since = Simulator::Now();
    user.queue.push_back(packet);
    user.queue_bits += 8 * packet->GetSize();
    return true;
  });
  OnSend(theirs, [ours](Ptr<Packet> packet) {
    Simulator::Schedule(Seconds(kUplinkDelayS), &Deliver, ours, packet);
    return true;
  });
  NetDeviceContainer devices(ours);
  devices.Add(theirs);
  return devices;
}

dca::v1::Users BaseStation::Report() {
  dca::v1::Users reports;
  const auto mast = node_->GetObject<MobilityModel>();
  for (User& user : users_) {
    const double speed_m_per_s = user.mobility->GetVelocity().GetLength();
    const double snr_db = path_loss_->CalcRxPower(kPowerOverNoiseDb, mast, user.mobility);
    user.wavelengths_per_use = speed_m_per_s / kWavelengthM / kUsesPerSecond;
    user.snr = std::pow(10, snr_db / 10);
    reports.add_id(reports.id_size());
    reports.add_queue_bits((user.queue_bits - user.head_bits_sent) / radio_.bands);
    reports.add_speed_kmh(3.6 * speed_m_per_s);
    reports.add_snr_db(snr_db);
    reports.add_head_of_line_wait((Simulator::Now() - user.waiting_since).GetSeconds() *
                                  kUsesPerSecond);
    reports.add_served_rate(user.served_rate);
  }
  return reports;
}

dca::v1::Channel BaseStation::GenieChannel() const {
  dca::v1::Channel channel;
  for (const User& user : users_) {
    for (const std::complex<double>& entry : user.fading.At(user.wavelengths)) {
      channel.add_interleaved(entry.real());
      channel.add_interleaved(entry.imag());
    }
  }
  return channel;
}

// The bits that the frame can carry to each of its users, from the SINR at a few moments of it.
std::vector<double> BaseStation::Carry(const dca::v1::Decision& decision) const {
  const int size = decision.user_ids_size();
  std::uint32_t shortest_period = decision.frame_length();
  for (const std::uint32_t period : decision.pilot_period()) {
    shortest_period = std::min(shortest_period, period);
  }
  const int samples = kSamplesPerPilot * decision.frame_length() / shortest_period;
  const double data_uses = decision.frame_length() - decision.pilot_uses();
  std::vector<double> bits(size);
  for (int sample = 0; sample < samples && size > 0; ++sample) {
    const double offset = (sample + 0.5) * decision.frame_length() / samples;
    std::vector<Row> estimates, rows;
    std::vector<double> snr;
    for (int i = 0; i < size; ++i) {
      const User& user = users_[decision.user_ids(i)];
      const double pilot = size > 1 ? offset - std::fmod(offset, decision.pilot_period(i)) : 0;
      estimates.push_back(user.fading.At(user.wavelengths + pilot * user.wavelengths_per_use));
      rows.push_back(user.fading.At(user.wavelengths + offset * user.wavelengths_per_use));
      snr.push_back(user.snr);
    }
    const std::vector<double> sinr = ReceivedSinr(estimates, rows, snr);
    for (int i = 0; i < size; ++i) {
      bits[i] += std::min(std::log2(1 + sinr[i]), kMaxRate) * radio_.bands * data_uses / samples;
    }
  }
  return bits;
}

void BaseStation::StartFrame() {
  const dca::v1::Users reports = Report();
  const dca::v1::Channel channel = needs_channel_ ? GenieChannel() : dca::v1::Channel();
  const auto [decision, status] = client_.Schedule(reports, needs_channel_ ? &channel : nullptr);
  if (status.error_code() == grpc::StatusCode::INVALID_ARGUMENT) {
    throw std::runtime_error(status.error_message());
  }
  std::vector<double> bits = Carry(decision);
  for (int i = 0; i < decision.user_ids_size(); ++i) {  // later arrivals wait for the next frame
    const User& user = users_[decision.user_ids(i)];
    bits[i] = std::min(bits[i], user.queue_bits - user.head_bits_sent);
  }
  ++frames_;
  const Time length = Seconds(decision.frame_length() / kUsesPerSecond);
  Simulator::Schedule(length, &BaseStation::EndFrame, this, decision, bits);
}

void BaseStation::EndFrame(dca::v1::Decision decision, std::vector<double> bits) {
  const double length = decision.frame_length(), kept = std::exp(-length / kServedRateWindow);
  for (User& user : users_) {
    user.wavelengths += length * user.wavelengths_per_use;
    user.served_rate *= kept;
  }
  for (int i = 0; i < decision.user_ids_size(); ++i) {
    User& user = users_[decision.user_ids(i)];
    user.served_rate += (1 - kept) * bits[i] / radio_.bands / length;
    user.waiting_since = Simulator::Now();
    user.head_bits_sent += std::floor(bits[i]);
    while (!user.queue.empty() && user.head_bits_sent >= 8 * user.queue.front()->GetSize()) {
      const Ptr<Packet> packet = user.queue.front();
      user.queue.pop_front();
      user.head_bits_sent -= 8 * packet->GetSize();
      user.queue_bits -= 8 * packet->GetSize();
      Deliver(user.device, packet);
    }
  }
  StartFrame();
}
