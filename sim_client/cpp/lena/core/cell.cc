#include "cell.h"

#include <algorithm>
#include <stdexcept>

#include "srs.h"

namespace dca::lena {
namespace {

constexpr std::chrono::milliseconds kWaitWhileFallingBack{20};
// The stack's UE empties its soft buffer after an ACK or this version, and ignores the NDI.
constexpr std::uint32_t kLastRv = 3, kMiddleRv = 2;
constexpr std::uint32_t kLeastPdschSymbols = 3;
constexpr double kLeastNeed = 1.0 / 8;  // so a trickle of data gets about one slot in eight

// The longest from a grant's slot to the decision that has its feedback.
std::uint32_t FeedbackSlots(const Settings& settings) {
  const std::uint32_t pattern_slots = TurningSlots(settings.pattern).size();
  return 2 * (settings.lead_slots + pattern_slots) + settings.n1_slots;
}

CellOptions OptionsOf(const Settings& settings) {
  CellOptions options = settings.options;
  options.fallback = true;
  options.config.set_feedback_timeout_slots(2 * FeedbackSlots(settings));
  return options;
}

}  // namespace

Cell::Cell(Settings settings, std::ostream& log)
    : settings_(std::move(settings)),
      turning_slots_(TurningSlots(settings_.pattern)),
      log_(log),
      client_(OptionsOf(settings_)) {}

Slot Cell::Schedule(std::uint64_t slot, SlotRoom room, std::vector<Ue>& ues) {
  UpdateRoster(ues);
  TakeBackUnheard(slot);
  for (const Ue& ue : ues) ReportBuffers(slot, ue);
  MakeRoomForSrs(slot, room);
  ChooseBeam(slot, ues, room);
  CellSchedule schedule = Ask(slot, room);
  // As after the stack's own last retransmission, their data is RLC's to recover.
  for (const AbandonedBlock& lost : schedule.abandoned)
    members_[lost.ue].blocks.erase(lost.process);
  Slot result{room.symbols, {}, schedule.sound};
  for (CellGrant& grant : schedule.grants) {
    Ue& ue = *std::find_if(ues.begin(), ues.end(), [&](const Ue& u) { return u.rnti == grant.ue; });
    const std::uint32_t process = grant.process;
    if (std::optional<Dci> dci = CarryOut(std::move(grant), schedule, room.symbols, ue)) {
      result.dcis.push_back(std::move(*dci));
    } else {
      client_.RecordFeedback(ue.rnti, process, v1::HARQ_RESULT_NOT_SENT, slot);
    }
  }
  return result;
}

void Cell::UpdateRoster(std::vector<Ue>& ues) {
  std::map<std::uint16_t, Member> members;
  for (Ue& ue : ues) {
    SortByPriority(ue.channels);
    v1::UeConfig config;
    config.set_id(ue.rnti);
    config.set_antennas(ue.antennas);
    config.set_max_layers(std::min(ue.antennas, ue.rank_limit));
    config.set_mcs_table(settings_.mcs_table);
    config.set_max_mcs(settings_.max_mcs);
    for (const LogicalChannel& each : ue.channels)
      *config.add_flows() = FlowOf(each, settings_.core_delay_ms);
    members.insert(members_.extract(ue.rnti));
    std::string& known = members[ue.rnti].settings;
    if (std::exchange(known, config.SerializeAsString()) != config.SerializeAsString())
      client_.AddUe(config);
  }
  for (const auto& [rnti, gone] : members_) client_.ReleaseUe(rnti);
  members_ = std::move(members);
}

// The stack never loses a DCI or its feedback. But it sends no TB for which RLC had nothing left.
void Cell::TakeBackUnheard(std::uint64_t slot) {
  const std::uint32_t feedback_slots = FeedbackSlots(settings_);
  for (auto& [rnti, member] : members_) {
    for (auto each = member.blocks.begin(); each != member.blocks.end();) {
      const auto& [process, block] = *each;
      const bool was_empty =
          block.is_first && block.awaits_feedback && block.slot + feedback_slots < slot;
      if (was_empty) client_.RecordFeedback(rnti, process, v1::HARQ_RESULT_NOT_SENT, block.slot);
      each = was_empty ? member.blocks.erase(each) : std::next(each);
    }
  }
}

void Cell::ReportBuffers(std::uint64_t slot, const Ue& ue) {
  const double slot_ms = 1.0 / (1 << settings_.options.config.numerology());
  const double air_ms = slot * slot_ms, now_ms = air_ms - settings_.lead_slots * slot_ms;
  for (const LogicalChannel& channel : ue.channels) {
    Queue& queue = members_[ue.rnti].queues[channel.id];
    if (channel.new_bytes != queue.left_bytes || !channel.new_bytes) {
      queue = {channel.new_bytes, now_ms - channel.waited_ms};
    }
    client_.RecordBuffer(ue.rnti, WantedBits(channel), channel.id, air_ms - queue.oldest_ms);
  }
}

void Cell::MakeRoomForSrs(std::uint64_t slot, SlotRoom& room) {
  const std::uint32_t symbols = (settings_.srs_ports + kSrsPortsPerSymbol - 1) / kSrsPortsPerSymbol;
  const bool is_occasion = slot >= next_srs_slot_ && turning_slots_[slot % turning_slots_.size()];
  if (!is_occasion || room.symbols < symbols + kLeastPdschSymbols) return;
  next_srs_slot_ = slot + settings_.srs_period_slots;
  room.symbols -= symbols;
  room.srs_ports = settings_.srs_ports;
}

// How long the UE has waited for its beam, times the share of a slot that it could fill.
double Cell::ClaimOf(const Ue& ue, std::uint64_t slot, const SlotRoom& room) {
  const Member& member = members_[ue.rnti];
  double bytes = 0;
  for (const LogicalChannel& channel : ue.channels) bytes += WantedBits(channel) / 8;
  for (const auto& [process, block] : member.blocks)
    bytes += block.awaits_feedback ? 0 : block.bytes;
  const int prbs = settings_.options.config.prbs() * room.symbols;
  const double need = bytes / (1 + settings_.tb_bytes(settings_.max_mcs, 1, prbs));
  return bytes ? (slot + 1 - member.turn_slot) * std::clamp(need, kLeastNeed, 1.0) : 0;
}

void Cell::ChooseBeam(std::uint64_t slot, const std::vector<Ue>& ues, SlotRoom& room) {
  const Ue* next = nullptr;
  double best = 0;
  for (const Ue& ue : ues) {
    if (const double claim = ClaimOf(ue, slot, room); claim > best) {
      next = &ue;
      best = claim;
    }
  }
  if (!next) return;
  members_[next->rnti].turn_slot = slot + 1;
  for (const Ue& ue : ues) {
    if (ue.beam != next->beam) room.unavailable.push_back(ue.rnti);
  }
}

CellSchedule Cell::Ask(std::uint64_t slot, const SlotRoom& room) {
  client_.Submit(slot, room);
  CellSchedule schedule =
      is_falling_back_ ? client_.Collect(kWaitWhileFallingBack) : client_.Collect();
  const std::string& address = settings_.options.address;
  const std::string& name = settings_.options.config.cell_id();
  if (!schedule.refused.empty()) {
    throw std::runtime_error("the scheduler refuses " + name + ": " +
                             schedule.refused.front().status.error_message());
  }
  has_answered_ |= schedule.status.ok();
  if (!has_answered_) {
    throw std::runtime_error("no scheduler answers at " + address + " (" +
                             schedule.status.error_message() +
                             "); start dca-scheduler, or set Server");
  }
  if (std::exchange(is_falling_back_, !schedule.status.ok()) == is_falling_back_) return schedule;
  log_ << name << ", slot " << slot << ": " << address;
  if (is_falling_back_) {
    log_ << " does not answer (" << schedule.status.error_message()
         << "), so UEs are served in turn\n";
  } else {
    log_ << " answers again\n";
  }
  return schedule;
}

std::optional<Dci> Cell::CarryOut(CellGrant grant, const CellSchedule& schedule, int symbols,
                                  Ue& ue) {
  Member& member = members_[ue.rnti];
  const auto bytes_at = [&](int mcs) {
    return settings_.tb_bytes(mcs, grant.layers, grant.prbs * symbols);
  };
  const bool is_first = grant.transmission == 1;
  const std::uint32_t most_transmissions = settings_.options.config.max_transmissions();
  const bool is_last = schedule.is_fallback || grant.transmission == most_transmissions;
  // The stack averages SINRs, so a try does better without two that have failed.
  const bool is_flushed = is_last || grant.transmission % 2 == 0;
  Dci dci{{}, 0, is_flushed ? kLastRv : grant.transmission == 1 ? 0 : kMiddleRv, {}};
  if (is_first) {
    // The stack's DMRS costs the same for any number of layers, and ours does not.
    dci.tb_bytes = std::min(grant.tbs_bits / 8, bytes_at(grant.mcs));
    dci.opportunities = Fill(ue.channels, dci.tb_bytes);
    if (dci.opportunities.empty()) return {};
    for (const LogicalChannel& each : ue.channels)
      member.queues[each.id].left_bytes = each.new_bytes;
  } else {
    // The stack has no reserved MCS, and takes the code rate from the index.
    if (!member.blocks.count(grant.process)) return {};
    dci.tb_bytes = member.blocks[grant.process].bytes;
    for (grant.mcs = 0; grant.mcs < settings_.max_mcs && bytes_at(grant.mcs) < dci.tb_bytes;)
      ++grant.mcs;
  }
  member.blocks[grant.process] = {dci.tb_bytes, schedule.slot, is_first, true};
  dci.grant = std::move(grant);
  return dci;
}

void Cell::RecordFeedback(std::uint16_t rnti, std::uint32_t process, bool is_ack) {
  const auto member = members_.find(rnti);
  if (member == members_.end() || !member->second.blocks.count(process)) return;
  Block& block = member->second.blocks[process];
  client_.RecordFeedback(rnti, process, is_ack ? v1::HARQ_RESULT_ACK : v1::HARQ_RESULT_NACK,
                         block.slot);
  block.awaits_feedback = false;
  if (is_ack) member->second.blocks.erase(process);
}

}  // namespace dca::lena
