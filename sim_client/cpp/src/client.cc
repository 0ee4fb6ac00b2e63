#include "dca/client.h"

#include "failover.h"
#include "fallback.h"

namespace dca {

struct Client::State {
  ClientOptions options;
  Failover failover{options};
  v1::ScheduleRequest request{}, slot_request{};
  std::uint64_t fallbacks = 0;
};

Client::Client(ClientOptions options) : state_(new State{options}) {
  state_->request.set_cell_id(options.cell_id);
  *state_->request.mutable_cell() = options.cell;
  *state_->request.mutable_policy() = options.policy;
  state_->slot_request = state_->request;
}

Client::~Client() = default;

grpc::Status Client::Describe(std::chrono::milliseconds patience, v1::DescribeResponse* described) {
  return state_->failover.Describe(patience, described);
}

Outcome Client::Schedule(const v1::Users& users, const v1::Channel* channel) {
  const Clock::time_point deadline = Clock::now() + state_->options.deadline;
  v1::ScheduleRequest& request = state_->request;
  *request.mutable_users() = users;
  request.clear_channel();
  if (channel != nullptr) *request.mutable_channel() = *channel;
  Outcome outcome{{}, state_->failover.Ask(request, deadline)};
  if (outcome.status.ok()) outcome.decision = state_->failover.answer().decision();
  if (outcome.status.error_code() != grpc::StatusCode::INVALID_ARGUMENT) {
    if (!outcome.status.ok()) {
      outcome.decision = state_->options.fallback(request);
      outcome.decision.set_policy(kFallbackPolicy);
      ++state_->fallbacks;
    }
    *request.mutable_previous() = outcome.decision;
  }
  request.set_frame(request.frame() + 1);
  return outcome;
}

SlotOutcome Client::ScheduleSlot(const v1::Slot& slot, const SlotReports& reports) {
  const Clock::time_point deadline = Clock::now() + state_->options.deadline;
  v1::ScheduleRequest& request = state_->slot_request;
  request.set_frame(reports.frame);
  *request.mutable_slot() = slot;
  *request.mutable_users() = reports.users;
  *request.mutable_channel() = reports.channel;
  SlotOutcome outcome{{}, state_->failover.Ask(request, deadline)};
  if (outcome.status.ok()) {
    const v1::ScheduleResponse& answer = state_->failover.answer();
    if (answer.has_slot_decision()) return {answer.slot_decision(), outcome.status};
    outcome.status = {grpc::StatusCode::UNIMPLEMENTED, "this server knows no slots"};
  } else if (outcome.status.error_code() != grpc::StatusCode::INVALID_ARGUMENT) {
    outcome.decision = state_->options.slot_fallback(request);
    outcome.decision.set_policy(kFallbackPolicy);
    ++state_->fallbacks;
  }
  return outcome;
}

std::uint64_t Client::fallbacks() const { return state_->fallbacks; }

}  // namespace dca
