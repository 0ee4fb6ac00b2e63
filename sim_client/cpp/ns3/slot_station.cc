#include "slot_station.h"

#include <ns3/simulator.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

using namespace ns3;

namespace {

constexpr double kCarrierHz = 3.5e9, kSlotS = 0.5e-3;
constexpr int kSymbols[] = {13, 13, 13, 9, 0};  // for the PDSCH, in DDDSU
constexpr int kSubbandPrbs = 4, kFeedbackSlots = 4;
constexpr double kSrsGainDb = 7, kCodingLossDb = 2;

double Linear(double decibels) { return std::pow(10, decibels / 10); }

// Of table 5.1.3.1-2 of TS 38.214.
int ModulationBits(int mcs) {
  return mcs > 27 ? 2 * (mcs - 27) : 2 * (1 + (mcs >= 5) + (mcs >= 11) + (mcs >= 20));
}

dca::ClientOptions& WithCell(dca::ClientOptions& options, int antennas, int max_users) {
  options.cell.set_antennas(antennas);
  options.cell.set_max_users(max_users);
  options.cell.set_carrier_hz(kCarrierHz);
  options.policy.set_weighting(dca::v1::WEIGHTING_SERVED_RATE);
  return options;
}

}  // namespace

SlotStation::SlotStation(Downlink& downlink, int antennas, CarrierSettings carrier,
                         dca::ClientOptions options)
    : downlink_(downlink),
      carrier_(carrier),
      client_(WithCell(options, antennas, carrier.max_users)),
      tracker_(options.cell),
      noise_(CreateObject<NormalRandomVariable>()) {
  dca::v1::DescribeResponse described;
  const grpc::Status status = client_.Describe(std::chrono::seconds(10), &described);
  if (!status.ok()) throw std::runtime_error("no scheduler at " + options.address);
  const auto model = UrbanMacro(kCarrierHz);
  const auto panel = Panel(antennas);
  for (User& user : downlink.users) {
    links_.push_back({user, ThreeGppFading(model, downlink.mast(), panel, user.mobility)});
  }
}

double SlotStation::Link::QueuedBits() const {
  double bits = user.backlog_bits();
  for (const Block& block : undelivered) bits -= block.payload_bits;
  return bits;
}

double SlotStation::SubbandHz(int subband) const {
  return (subband - carrier_.prbs / kSubbandPrbs / 2) * kSubbandPrbs * 12 * 30e3;
}

void SlotStation::Sound(std::uint32_t id) {
  Link& link = links_[id];
  const double snr_db = std::min(downlink_.SnrDb(link.user) + kSrsGainDb, 100.0);
  const double variance = 0.5 / Linear(snr_db);
  link.estimates.clear();
  for (int subband = 0; subband * kSubbandPrbs < carrier_.prbs; ++subband) {
    link.estimates.push_back(link.fading.At(SubbandHz(subband)));
    for (std::complex<double>& entry : link.estimates.back()) {
      entry += std::complex<double>{noise_->GetValue(0, variance), noise_->GetValue(0, variance)};
    }
  }
  tracker_.RecordEstimate(id, link.estimates[link.estimates.size() / 2], 0, snr_db);
}

void SlotStation::Send(const std::vector<dca::Transmission>& group, int symbols) {
  const dca::Transmission& first = group[0];
  std::vector<double> bits(group.size()), sinr;
  for (std::uint32_t prb = first.first_prb; prb < first.first_prb + first.prbs; ++prb) {
    if (const int subband = prb / kSubbandPrbs; sinr.empty() || prb % kSubbandPrbs == 0) {
      std::vector<Row> estimates, rows;
      std::vector<double> snr;
      for (const dca::Transmission& sent : group) {
        const Link& link = links_[sent.user_id];
        if (!link.estimates.empty()) estimates.push_back(link.estimates[subband]);
        rows.push_back(link.fading.At(SubbandHz(subband)));
        snr.push_back(Linear(downlink_.SnrDb(link.user)));
      }
      sinr = ReceivedSinr(estimates, rows, snr);
    }
    for (std::size_t m = 0; m < group.size(); ++m) {
      const double rate = std::log2(1 + sinr[m] / Linear(kCodingLossDb));
      bits[m] += 12 * (symbols - first.dmrs_symbols) *
                 std::min<double>(rate, ModulationBits(group[m].mcs));
    }
  }
  for (std::size_t m = 0; m < group.size(); ++m) Receive(group[m], bits[m]);
}

// The user combines a block's transmissions, and decodes it once their information is its size.
void SlotStation::Receive(const dca::Transmission& sent, double information_bits) {
  Link& link = links_[sent.user_id];
  if (!sent.retransmission) {
    const double size_bits = sent.tbs_bits;
    link.undelivered.push_back({sent.process, std::min(link.QueuedBits(), size_bits), size_bits});
  }
  Block& block = *std::find_if(link.undelivered.rbegin(), link.undelivered.rend(),
                               [&](const Block& each) { return each.process == sent.process; });
  const bool ack = (block.missing_bits -= information_bits) <= 0;
  first_tries_ += !sent.retransmission;
  first_failures_ += !sent.retransmission && !ack;
  Simulator::Schedule(Seconds((kFeedbackSlots - 0.5) * kSlotS), &dca::SlotTracker::RecordFeedback,
                      &tracker_, sent.user_id, sent.process, ack);
}

void SlotStation::Decide(int symbols, int soundings) {
  dca::v1::Slot slot;
  slot.set_prbs(carrier_.prbs);
  slot.set_symbols(symbols);
  slot.set_soundings(soundings);
  dca::v1::Users users;
  for (const Link& link : links_) {
    users.add_id(users.id_size());
    users.add_queue_bits(link.QueuedBits());
    users.add_speed_kmh(3.6 * link.user.speed_m_per_s());
    users.add_snr_db(downlink_.SnrDb(link.user));
  }
  const auto [decision, status] = client_.ScheduleSlot(slot, tracker_.Reports(users));
  if (decision.policy().empty()) throw std::runtime_error(status.error_message());
  ++decisions_;
  to_sound_.assign(decision.sound_user_ids().begin(), decision.sound_user_ids().end());
  std::map<std::uint32_t, std::vector<dca::Transmission>> groups;
  for (const dca::Transmission& sent : tracker_.RecordDecision(decision)) {
    groups[sent.first_prb].push_back(sent);
  }
  for (const auto& [first_prb, group] : groups) Send(group, symbols);
}

void SlotStation::StartSlot() {
  for (const dca::DroppedBlock& dropped : tracker_.StartSlot(now_)) {  // its bits queue again
    links_[dropped.user_id].undelivered.remove_if([&](const Block& block) {
      return block.process == dropped.process && block.missing_bits > 0;
    });
  }
  for (Link& link : links_) {  // in order, as RLC does
    auto& blocks = link.undelivered;
    for (; !blocks.empty() && blocks.front().missing_bits <= 0; blocks.pop_front()) {
      link.user.Deliver(blocks.front().payload_bits);
    }
  }
  if (const int symbols = kSymbols[now_ % std::size(kSymbols)]) {
    Decide(symbols, kSymbols[(now_ + 1) % std::size(kSymbols)] ? 0 : carrier_.soundings);
  } else {
    for (const std::uint32_t id : to_sound_) Sound(id);
  }
  ++now_;
  Simulator::Schedule(Seconds(kSlotS), &SlotStation::StartSlot, this);
}
