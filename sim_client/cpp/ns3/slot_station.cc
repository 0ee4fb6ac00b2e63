#include "slot_station.h"

#include <ns3/simulator.h>

#include <algorithm>
#include <bitset>
#include <cmath>
#include <numeric>
#include <stdexcept>

using namespace ns3;

namespace {

constexpr double kCarrierHz = 3.5e9, kSlotS = 0.5e-3;
constexpr std::uint32_t kSymbols[] = {13, 13, 13, 9, 0};  // for the PDSCH, in DDDSU
constexpr int kSubbandPrbs = 4, kSamplePrbs = 2;
constexpr int kLeadSlots = 2, kFeedbackSlots = 4, kCsiPeriodSlots = 40;
constexpr double kSrsGainDb = 7, kCodingLossDb = 2;

double Linear(double decibels) { return std::pow(10, decibels / 10); }

// Of table 5.1.3.1-2 of TS 38.214.
int ModulationBits(int mcs) {
  return mcs > 27 ? 2 * (mcs - 27) : 2 * (1 + (mcs >= 5) + (mcs >= 11) + (mcs >= 20));
}

std::uint32_t SymbolsOf(std::uint64_t slot) { return kSymbols[slot % std::size(kSymbols)]; }

dca::CellOptions WithCell(dca::CellOptions options, int antennas, CarrierSettings carrier) {
  options.config.set_antennas(antennas);
  options.config.set_prbs(carrier.prbs);
  options.config.set_max_ues(carrier.max_users);
  options.config.set_carrier_hz(kCarrierHz);
  return options;
}

}  // namespace

SlotStation::SlotStation(Downlink& downlink, int antennas, CarrierSettings carrier,
                         dca::CellOptions options)
    : downlink_(downlink),
      carrier_(carrier),
      client_(WithCell(options, antennas, carrier)),
      noise_(CreateObject<NormalRandomVariable>()) {
  const auto model = UrbanMacro(kCarrierHz);
  const auto panel = Panel(antennas);
  for (User& user : downlink.users) {
    dca::v1::UeConfig settings;
    settings.set_id(links_.size());
    client_.AddUe(settings);
    links_.push_back({user, ThreeGppFading(model, downlink.mast(), panel, user.mobility)});
  }
}

double SlotStation::Link::QueuedBits() const {
  double bits = user.backlog_bits();
  for (const Block& block : undelivered) bits -= block.payload_bits;
  return bits;
}

double SlotStation::OffsetHz(double prb) const { return (prb - carrier_.prbs / 2.0) * 12 * 30e3; }

void SlotStation::Report(std::uint64_t slot) {
  for (std::uint32_t id = 0; id < links_.size(); ++id) {
    Link& link = links_[id];
    if (link.QueuedBits() != link.reported_bits) {
      client_.RecordBuffer(id, link.reported_bits = link.QueuedBits());
    }
    if (slot % kCsiPeriodSlots == 0) {
      dca::v1::Csi csi;
      csi.set_ue(id);
      csi.set_slot(now_);
      csi.set_snr_db(std::min(downlink_.SnrDb(link.user), 100.0));
      client_.RecordCsi(csi);
    }
  }
  const std::uint32_t symbols = SymbolsOf(slot), srs_ports = symbols ? 0 : carrier_.soundings;
  client_.Submit(slot, {symbols, srs_ports});
}

void SlotStation::Sound(std::uint32_t id) {
  const Link& link = links_[id];
  const double snr_db = std::min(downlink_.SnrDb(link.user) + kSrsGainDb, 100.0);
  const double variance = 0.5 / Linear(snr_db);
  dca::Entries channel;
  for (int prb = 0; prb < carrier_.prbs; prb += kSamplePrbs) {
    for (const std::complex<double>& entry : link.fading.At(OffsetHz(prb + kSamplePrbs / 2.0))) {
      const std::complex<double> noise{noise_->GetValue(0, variance),
                                       noise_->GetValue(0, variance)};
      channel.emplace_back(entry + noise);
    }
  }
  dca::v1::Srs srs;
  srs.set_ue(id);
  srs.set_slot(now_);
  srs.set_snr_db(snr_db);
  srs.set_prbs_per_sample(kSamplePrbs);
  client_.RecordSrs(srs, channel);
}

// A UE has one antenna here, so a grant has one layer.
double SlotStation::Sinr(const dca::CellGrant& grant, const dca::CellSchedule& schedule,
                         std::uint32_t prb) const {
  const Link& link = links_[grant.ue];
  const Row row = link.fading.At(OffsetHz(prb + 0.5));
  double signal = 0, disturbance = 1 / Linear(downlink_.SnrDb(link.user));
  for (const dca::CellGrant& each : schedule.grants) {
    if (prb < each.first_prb || prb >= each.first_prb + each.prbs) continue;
    const auto beam = each.precoder.begin() + (prb - each.first_prb) / kSubbandPrbs * row.size();
    const auto times = [](std::complex<double> a, std::complex<double> b) { return a * b; };
    const auto gain = std::inner_product(row.begin(), row.end(), beam, std::complex<double>(),
                                         std::plus(), times);
    (each.ue == grant.ue ? signal : disturbance) += std::norm(gain);
  }
  return signal / disturbance;
}

void SlotStation::Send(const dca::CellSchedule& schedule) {
  for (const dca::CellGrant& grant : schedule.grants) {
    const int dmrs_res = std::bitset<14>(grant.dmrs_symbols).count() * grant.cdm_groups * 4;
    const int res_per_prb = 12 * SymbolsOf(schedule.slot) - dmrs_res;
    double bits = 0;
    for (std::uint32_t prb = grant.first_prb; prb < grant.first_prb + grant.prbs; ++prb) {
      const double rate = std::log2(1 + Sinr(grant, schedule, prb) / Linear(kCodingLossDb));
      bits += res_per_prb * std::min<double>(rate, ModulationBits(grant.mcs));
    }
    Receive(grant, bits);
  }
}

// The UE combines a block's transmissions, and decodes it once their information is its size.
void SlotStation::Receive(const dca::CellGrant& grant, double information_bits) {
  Link& link = links_[grant.ue];
  const bool is_new = grant.transmission == 1;
  if (is_new) {
    const double size_bits = grant.tbs_bits;
    link.undelivered.push_back({grant.process, std::min(link.QueuedBits(), size_bits), size_bits});
    link.reported_bits = std::max(link.reported_bits - size_bits, 0.0);
  }
  Block& block = *std::find_if(link.undelivered.rbegin(), link.undelivered.rend(),
                               [&](const Block& each) { return each.process == grant.process; });
  const bool is_decoded = (block.missing_bits -= information_bits) <= 0;
  first_tries_ += is_new;
  first_failures_ += is_new && !is_decoded;
  Simulator::Schedule(Seconds((kFeedbackSlots - 0.5) * kSlotS), &dca::CellClient::RecordFeedback,
                      &client_, grant.ue, grant.process,
                      is_decoded ? dca::v1::HARQ_RESULT_ACK : dca::v1::HARQ_RESULT_NACK, now_);
}

void SlotStation::StartSlot() {
  for (Link& link : links_) {  // in order, as RLC does
    auto& blocks = link.undelivered;
    for (; !blocks.empty() && blocks.front().missing_bits <= 0; blocks.pop_front()) {
      link.user.Deliver(blocks.front().payload_bits);
    }
  }
  while (client_.in_flight() <= kLeadSlots) Report(now_ + client_.in_flight());
  const dca::CellSchedule schedule = client_.Collect();
  if (!schedule.status.ok()) throw std::runtime_error(schedule.status.error_message());
  for (const dca::AbandonedBlock& lost : schedule.abandoned) {  // its bits queue again
    links_[lost.ue].undelivered.remove_if([&](const Block& block) {
      return block.process == lost.process && block.missing_bits > 0;
    });
  }
  Send(schedule);
  for (const std::uint32_t id : schedule.sound) Sound(id);
  decisions_ += SymbolsOf(now_++) > 0;
  Simulator::Schedule(Seconds(kSlotS), &SlotStation::StartSlot, this);
}
