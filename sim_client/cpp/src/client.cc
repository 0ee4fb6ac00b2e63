#include "dca/client.h"

#include <algorithm>
#include <thread>

#include "fallback.h"
#include "stream.h"

namespace dca {
namespace {

using namespace std::chrono_literals;

constexpr Clock::duration kFirstPause = 10ms, kLongestPause = 1s;

std::unique_ptr<v1::SchedulerService::Stub> Connect(const ClientOptions& options) {
  grpc::ChannelArguments arguments;
  // A gRPC that is too old to shuffle ignores the setting, and takes the first address.
  arguments.SetServiceConfigJSON(
      R"({"loadBalancingConfig": [{"pick_first": {"shuffleAddressList": true}}]})");
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);  // even loopback would go to a proxy
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 1000);  // gRPC's own cap is two minutes
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, 10000);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, 5000);
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  return v1::SchedulerService::NewStub(
      grpc::CreateCustomChannel(options.address, options.credentials, arguments));
}

}  // namespace

struct Client::State {
  ClientOptions options;
  std::unique_ptr<v1::SchedulerService::Stub> stub;
  std::unique_ptr<Stream> stream;
  v1::ScheduleRequest request, slot_request;
  grpc::Status last_failure;
  Clock::duration pause{};  // none before the first retry, then doubling
  Clock::time_point retry_at;
  std::uint64_t fallbacks = 0;

  // If this is OK, the stream has the answer.
  grpc::Status Ask(const v1::ScheduleRequest& asked, Clock::time_point deadline) {
    while (true) {
      if (!stream) {
        if (pause > 0s && std::max(retry_at, Clock::now()) >= deadline) return last_failure;
        std::this_thread::sleep_until(retry_at);
        // With no thread polling it, a channel would take seconds to reconnect by itself.
        if (pause > 0s) stub = Connect(options);
        stream = std::make_unique<Stream>(*stub);
      }
      switch (stream->Exchange(asked, deadline)) {
        case Stream::Result::kAnswered: {
          pause = {};
          const v1::Error& error = stream->answer().error();
          return {grpc::StatusCode(error.code()), error.message()};
        }
        case Stream::Result::kLate:
          if (stream->IsStalled()) {  // a new connection may reach another replica
            stream.reset();
            stub = Connect(options);
          }
          return {grpc::StatusCode::DEADLINE_EXCEEDED, "no answer came in time"};
        case Stream::Result::kBroken:
          last_failure = stream->status();
          stream.reset();
          retry_at = Clock::now() + pause;
          pause = std::clamp(2 * pause, kFirstPause, kLongestPause);
      }
    }
  }
};

Client::Client(ClientOptions options) : state_(std::make_unique<State>()) {
  state_->stub = Connect(options);
  state_->request.set_cell_id(options.cell_id);
  *state_->request.mutable_cell() = options.cell;
  *state_->request.mutable_policy() = options.policy;
  state_->slot_request = state_->request;
  state_->options = std::move(options);
}

Client::~Client() = default;

grpc::Status Client::Describe(std::chrono::milliseconds patience, v1::DescribeResponse* described) {
  grpc::ClientContext context;
  context.set_wait_for_ready(true);
  context.set_deadline(std::chrono::system_clock::now() + patience);
  return state_->stub->Describe(&context, {}, described);
}

Outcome Client::Schedule(const v1::Users& users, const v1::Channel* channel) {
  const Clock::time_point deadline = Clock::now() + state_->options.deadline;
  v1::ScheduleRequest& request = state_->request;
  *request.mutable_users() = users;
  request.clear_channel();
  if (channel != nullptr) *request.mutable_channel() = *channel;
  Outcome outcome{{}, state_->Ask(request, deadline)};
  if (outcome.status.ok()) outcome.decision = state_->stream->answer().decision();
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
  SlotOutcome outcome{{}, state_->Ask(request, deadline)};
  if (outcome.status.ok()) {
    const v1::ScheduleResponse& answer = state_->stream->answer();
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
