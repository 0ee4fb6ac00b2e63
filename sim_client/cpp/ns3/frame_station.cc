#include "frame_station.h"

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
constexpr double kServedRateWindow = 1000;
constexpr int kSamplesPerPilot = 3;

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

}  // namespace

FrameStation::FrameStation(Downlink& downlink, RadioSettings radio, dca::ClientOptions options)
    : downlink_(downlink), radio_(radio), client_(WithCell(options, radio)) {
  dca::v1::DescribeResponse described;
  const grpc::Status status = client_.Describe(std::chrono::seconds(10), &described);
  if (!status.ok()) throw std::runtime_error("no scheduler at " + options.address);
  const std::string& name = options.policy.name();
  for (const dca::v1::PolicyInfo& policy : described.policies()) {
    needs_channel_ |= policy.name() == name && policy.needs_channel();
  }
  for (User& user : downlink.users) links_.push_back({user, Fading(radio.antennas)});
}

dca::v1::Users FrameStation::Report() {
  dca::v1::Users reports;
  for (Link& link : links_) {
    const User& user = link.user;
    const double snr_db = downlink_.SnrDb(user);
    link.wavelengths_per_use = user.speed_m_per_s() / kWavelengthM / kUsesPerSecond;
    link.snr = std::pow(10, snr_db / 10);
    reports.add_id(reports.id_size());
    reports.add_queue_bits(user.backlog_bits() / radio_.bands);
    reports.add_speed_kmh(3.6 * user.speed_m_per_s());
    reports.add_snr_db(snr_db);
    reports.add_head_of_line_wait((Simulator::Now() - user.waiting_since).GetSeconds() *
                                  kUsesPerSecond);
    reports.add_served_rate(link.served_rate);
  }
  return reports;
}

dca::v1::Channel FrameStation::GenieChannel() const {
  dca::v1::Channel channel;
  for (const Link& link : links_) {
    for (const std::complex<double>& entry : link.fading.At(link.wavelengths)) {
      channel.add_interleaved(entry.real());
      channel.add_interleaved(entry.imag());
    }
  }
  return channel;
}

// The bits that the frame can carry to each of its users, from the SINR at a few moments of it.
std::vector<double> FrameStation::Carry(const dca::v1::Decision& decision) const {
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
      const Link& link = links_[decision.user_ids(i)];
      const double pilot = size > 1 ? offset - std::fmod(offset, decision.pilot_period(i)) : 0;
      estimates.push_back(link.fading.At(link.wavelengths + pilot * link.wavelengths_per_use));
      rows.push_back(link.fading.At(link.wavelengths + offset * link.wavelengths_per_use));
      snr.push_back(link.snr);
    }
    if (size == 1) estimates.clear();  // a single user has no pilot
    const std::vector<double> sinr = ReceivedSinr(estimates, rows, snr);
    for (int i = 0; i < size; ++i) {
      bits[i] += std::min(std::log2(1 + sinr[i]), kMaxRate) * radio_.bands * data_uses / samples;
    }
  }
  return bits;
}

void FrameStation::StartFrame() {
  const dca::v1::Users reports = Report();
  const dca::v1::Channel channel = needs_channel_ ? GenieChannel() : dca::v1::Channel();
  const auto [decision, status] = client_.Schedule(reports, needs_channel_ ? &channel : nullptr);
  if (status.error_code() == grpc::StatusCode::INVALID_ARGUMENT) {
    throw std::runtime_error(status.error_message());
  }
  std::vector<double> bits = Carry(decision);
  for (int i = 0; i < decision.user_ids_size(); ++i) {  // later arrivals wait for the next frame
    bits[i] = std::min(bits[i], links_[decision.user_ids(i)].user.backlog_bits());
  }
  ++frames_;
  const Time length = Seconds(decision.frame_length() / kUsesPerSecond);
  Simulator::Schedule(length, &FrameStation::EndFrame, this, decision, bits);
}

void FrameStation::EndFrame(dca::v1::Decision decision, std::vector<double> bits) {
  const double length = decision.frame_length(), kept = std::exp(-length / kServedRateWindow);
  for (Link& link : links_) {
    link.wavelengths += length * link.wavelengths_per_use;
    link.served_rate *= kept;
  }
  for (int i = 0; i < decision.user_ids_size(); ++i) {
    Link& link = links_[decision.user_ids(i)];
    link.served_rate += (1 - kept) * bits[i] / radio_.bands / length;
    link.user.Deliver(bits[i]);
  }
  StartFrame();
}
