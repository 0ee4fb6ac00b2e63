#include <algorithm>
#include <cmath>

#include "dca/cell_client.h"
#include "in_turn.h"
#include "pipeline.h"
#include "rows.h"

namespace dca {
namespace {

CellSchedule Misuse(const std::string& cause) {
  CellSchedule schedule;
  schedule.status = {grpc::StatusCode::FAILED_PRECONDITION, cause};
  return schedule;
}

CellSchedule StillInFlight(std::size_t slots) {
  return Misuse(std::to_string(slots) + " slot(s) are in flight; collect them first");
}

template <typename Value, typename Predicate>
void EraseIf(std::vector<Value>& values, Predicate is_erased) {
  values.erase(std::remove_if(values.begin(), values.end(), is_erased), values.end());
}

bool IsAboutItsUes(const v1::Pdsch& pdsch, const cell::Ledger& ledger) {
  return std::all_of(pdsch.ue().begin(), pdsch.ue().end(),
                     [&](std::uint32_t id) { return ledger.ues.count(id); });
}

}  // namespace

struct CellClient::State {
  CellOptions options;
  cell::Ledger ledger{};
  cell::Pipeline pipeline{options, ledger};
  v1::SlotReport news{};
  std::uint64_t fallbacks = 0;

  void Conclude(cell::Flight& flight, bool is_answered, CellSchedule* schedule);
  void LeaveOutOvertaken(const v1::SlotReport& later, CellSchedule* schedule);
};

CellClient::CellClient(CellOptions options) : state_(new State{std::move(options)}) {
  if (state_->options.config.ByteSizeLong()) Configure(state_->options.config);
}

CellClient::~CellClient() = default;

void CellClient::Configure(const v1::CellConfig& config) {
  *state_->news.mutable_config() = config;
}

void CellClient::AddUe(const v1::UeConfig& config) { *state_->news.add_ues() = config; }

void CellClient::ReleaseUe(std::uint32_t ue) {
  cell::DropNews(ue, &state_->news);
  state_->news.add_released(ue);
}

void CellClient::RecordFeedback(std::uint32_t ue, std::uint32_t process, v1::HarqResult result,
                                std::uint64_t grant_slot) {
  cell::AddRow(state_->news.mutable_harq(), ue, process, result, grant_slot);
}

void CellClient::RecordBuffer(std::uint32_t ue, std::uint64_t bits, std::uint32_t flow,
                              std::optional<float> waited_ms) {
  v1::Buffers* buffers = state_->news.mutable_buffers();
  buffers->add_ue(ue);
  buffers->add_flow(flow);
  buffers->add_bits(bits);
  buffers->add_waited_ms(waited_ms.value_or(NAN));
}

void CellClient::RecordCsi(v1::Csi csi, const Entries& precoder) {
  cell::AppendBytes(precoder, csi.mutable_precoder());
  *state_->news.add_csi() = std::move(csi);
}

void CellClient::RecordSrs(v1::Srs srs, const Entries& channel) {
  cell::AppendBytes(channel, srs.mutable_channel());
  *state_->news.add_srs() = std::move(srs);
}

CellSchedule CellClient::Schedule(std::uint64_t slot, const SlotRoom& room) {
  if (in_flight()) return StillInFlight(in_flight());
  Submit(slot, room);
  return Collect();
}

CellSchedule CellClient::Step(v1::SlotReport report) {
  if (in_flight()) return StillInFlight(in_flight());
  SubmitReport(std::move(report));
  return Collect();
}

void CellClient::Submit(std::uint64_t slot, const SlotRoom& room) {
  v1::SlotReport report = std::exchange(state_->news, {});
  report.set_slot(slot);
  report.set_srs_ports(room.srs_ports);
  report.set_explain(room.explain);
  if (room.symbols || !room.unavailable.empty()) {
    v1::Downlink* downlink = report.mutable_downlink();
    downlink->set_symbols(room.symbols);
    if (room.first_symbol) downlink->set_first_symbol(*room.first_symbol);
    if (room.max_grants) downlink->set_max_grants(*room.max_grants);
    downlink->mutable_reserved_prbs()->Add(room.reserved_prbs.begin(), room.reserved_prbs.end());
    downlink->mutable_unavailable()->Add(room.unavailable.begin(), room.unavailable.end());
  }
  SubmitReport(std::move(report));
}

void CellClient::SubmitReport(v1::SlotReport report) {
  const auto& awaited = state_->pipeline.awaited;
  if (!awaited.empty() && report.buffers().ue_size() && !report.buffers().has_before_slot()) {
    // The host has yet to fill those grants.
    report.mutable_buffers()->set_before_slot(awaited.front()->report.slot());
  }
  state_->pipeline.Add(std::move(report));
}

CellSchedule CellClient::Collect(std::optional<std::chrono::microseconds> wait) {
  cell::Pipeline& pipeline = state_->pipeline;
  if (pipeline.awaited.empty()) return Misuse("no slot is in flight; submit one first");
  const bool is_answered = pipeline.Wait(wait.value_or(state_->options.timeout));
  const std::shared_ptr<cell::Flight> flight = pipeline.awaited.front();
  pipeline.awaited.pop_front();
  CellSchedule schedule;
  schedule.slot = flight->report.slot();
  schedule.refused = std::exchange(pipeline.late_refusals, {});
  if (is_answered && flight->answer->has_error()) {
    schedule.message = std::move(*flight->answer);
    schedule.status = RefusalOf(schedule.message);
    schedule.refused.push_back({std::move(flight->report), schedule.status});
    return schedule;
  }
  state_->Conclude(*flight, is_answered, &schedule);
  for (const auto& later : pipeline.awaited) state_->LeaveOutOvertaken(later->report, &schedule);
  state_->LeaveOutOvertaken(state_->news, &schedule);
  return schedule;
}

void CellClient::State::Conclude(cell::Flight& flight, bool is_answered, CellSchedule* schedule) {
  if (is_answered) {
    ledger.Settle(flight.report, true);
    schedule->message = std::move(*flight.answer);
  } else {
    pipeline.GiveUp(flight);
    schedule->status = pipeline.error;
  }
  ledger.Hear(flight.report);
  if (!is_answered) {
    if (!options.fallback || pipeline.IsHopeless()) return;
    schedule->message = cell::InTurn(ledger, flight.report);
    schedule->is_fallback = true;
    ++fallbacks;
  }
  const v1::CellConfig& config =
      ledger.config ? *ledger.config : v1::CellConfig::default_instance();
  const v1::Pdsch& pdsch = schedule->message.pdsch();
  if (!cell::FitsTogether(pdsch, config) || !IsAboutItsUes(pdsch, ledger)) {
    schedule->status = {grpc::StatusCode::INTERNAL, "the answer's grants do not fit the cell"};
    return pipeline.Close();
  }
  ledger.HandOut(&schedule->message, !is_answered);
  cell::Unpack(config, schedule);
}

// A schedule is older than the host's latest news. This leaves out the UEs and TBs that the host
// has since reported gone, acknowledged or not sent.
void CellClient::State::LeaveOutOvertaken(const v1::SlotReport& later, CellSchedule* schedule) {
  for (const std::uint32_t id : later.released()) {
    for (const CellGrant& grant : schedule->grants) {
      // In case the release is refused.
      if (grant.ue == id && grant.transmission == 1) ledger.Withdraw({id, grant.process});
    }
    EraseIf(schedule->grants, [&](const CellGrant& grant) { return grant.ue == id; });
    EraseIf(schedule->abandoned, [&](const AbandonedBlock& block) { return block.ue == id; });
    EraseIf(schedule->sound, [&](std::uint32_t ue) { return ue == id; });
  }
  if (schedule->abandoned.empty()) return;
  for (const cell::FeedbackRow& row : cell::RowsOf(later.harq())) {
    const auto found = ledger.handed_back.find({row.ue, row.process});
    if (found == ledger.handed_back.end()) continue;
    const bool is_acknowledged = row.result == v1::HARQ_RESULT_ACK && row.slot >= found->second;
    const bool is_unsent = row.result == v1::HARQ_RESULT_NOT_SENT && row.slot == found->second;
    if (!is_acknowledged && !is_unsent) continue;
    EraseIf(schedule->abandoned, [&](const AbandonedBlock& block) {
      return block.ue == row.ue && block.process == row.process;
    });
  }
}

void CellClient::Close() { state_->pipeline.Close(); }

std::size_t CellClient::in_flight() const { return state_->pipeline.awaited.size(); }

std::uint64_t CellClient::fallbacks() const { return state_->fallbacks; }

}  // namespace dca
