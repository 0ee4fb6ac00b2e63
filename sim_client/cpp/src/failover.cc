#include "failover.h"

#include <algorithm>
#include <thread>

#include "dca/v1/scheduler.grpc.pb.h"
#include "grpc_stream.h"
#include "local_stream.h"

namespace dca {
namespace {

using namespace std::chrono_literals;
using std::chrono::microseconds;

constexpr Clock::duration kLeastGrace = 10ms, kMostGrace = 2s, kLongestBetweenSpares = 500ms;
constexpr Clock::duration kFirstTry = 500ms, kTurn = 3ms;
constexpr int kMostLate = 4, kUsualBudgetUs = 5000;
constexpr std::size_t kMostStreams = 4;
constexpr char kScheduleStream[] = "/dca.v1.SchedulerService/ScheduleStream";

}  // namespace

Stream::Event Failover::Call::Await(Clock::time_point until) {
  const Stream::Event event = stream->Await(until);
  if (event != Stream::Event::kAnswer) return event;
  const bool is_ours = answer.ParseFromString(stream->answer) && answer.result_case();
  if (is_ours && !IsLastWord(answer)) return event;
  stream->status = is_ours ? RefusalOf(answer) : Stranger();
  return Stream::Event::kBroken;
}

Failover::Failover(const ClientOptions& options)
    : replicas_(options.address), credentials_(options.credentials) {}

// The first tries are short, so that a frozen replica is soon passed by.
grpc::Status Failover::Describe(Clock::duration patience, v1::DescribeResponse* described) {
  const Clock::time_point deadline = Clock::now() + patience;
  for (Clock::duration time = kFirstTry;; time += time / 5, replicas_.MoveOn()) {
    const Clock::time_point until = std::min(deadline, Clock::now() + time);
    const grpc::Status status = DescribeOnce(until, time > kFirstTry, described);
    if (status.ok() || until == deadline) return status;
    std::this_thread::sleep_until(until);
  }
}

// Its connection is kept for the first frame.
grpc::Status Failover::DescribeOnce(Clock::time_point until, bool is_spare,
                                    v1::DescribeResponse* described) {
  if (const auto path = LocalPath(replicas_.address())) {
    Call call{std::make_unique<LocalStream>(*path), replicas_.place};
    v1::ScheduleRequest request;
    request.set_describe(true);
    call.stream->Send(request);
    for (Stream::Event event; (event = call.Await(until)) != Stream::Event::kAnswer;) {
      if (event == Stream::Event::kBroken) return call.stream->status;
      if (Clock::now() >= until) return TooLate();
    }
    *described = call.answer.description();
    if (calls_.empty()) calls_.push_back(std::move(call));
    return grpc::Status::OK;
  }
  const auto channel = Connect(replicas_.address(), credentials_, is_spare);
  grpc::ClientContext context;
  context.set_wait_for_ready(true);
  context.set_deadline(std::chrono::system_clock::now() + (until - Clock::now()));
  const auto status = v1::SchedulerService::NewStub(channel)->Describe(&context, {}, described);
  if (status.ok() && calls_.empty()) {
    calls_.push_back({std::make_unique<GrpcStream>(channel, kScheduleStream), replicas_.place});
  }
  return status;
}

void Failover::Open(bool is_spare) {
  if (const auto path = LocalPath(replicas_.address())) {
    return calls_.push_back({std::make_unique<LocalStream>(*path), replicas_.place});
  }
  const auto channel = Connect(replicas_.address(), credentials_, is_spare);
  calls_.push_back({std::make_unique<GrpcStream>(channel, kScheduleStream), replicas_.place});
}

grpc::Status Failover::Ask(v1::ScheduleRequest& request, Clock::time_point deadline) {
  const Clock::duration timeout = deadline - Clock::now();
  const v1::Policy& policy = request.policy();
  const Clock::duration budget =
      microseconds(policy.has_budget_us() ? policy.budget_us() : kUsualBudgetUs);
  const Clock::duration expected = std::min(std::max(budget, 2 * slowest_), timeout / 5 * 4);
  const Clock::duration grace = std::clamp((timeout - expected) / 4, kLeastGrace, kMostGrace);
  // A late answer may be waiting already, so the stream is heard first.
  spare_at_ = std::max(spare_at_, Clock::now() + std::min(timeout / 2, kLeastGrace));
  for (Call& call : calls_) call.has_request = false;
  while (true) {
    if (calls_.empty()) {
      const Clock::time_point retry_at = std::max(replicas_.retry_at, Clock::now());
      if (replicas_.failures && retry_at >= deadline) return last_failure_;
      std::this_thread::sleep_until(replicas_.retry_at);
      Open(false);
    }
    const Clock::time_point now = Clock::now();
    if (now >= deadline) return TooLate();
    for (Call& call : calls_) {
      if (!call.is_awaited) call.silent_since = now;
      call.is_awaited = true;
      if (call.has_request || call.unanswered >= kMostLate || !call.stream->HasSentAll()) continue;
      const std::int64_t left_us = (deadline - now) / 1us;
      request.set_timeout_us(std::clamp<std::int64_t>(left_us, 1, UINT32_MAX));
      call.stream->Send(request);
      call.has_request = true;
      ++call.unanswered;
    }
    if (const Clock::time_point spare_at = NextSpareAt(expected + grace); now >= spare_at) {
      OpenSpare(grace);
    } else if (AwaitAnswer(std::min(deadline, spare_at))) {
      return RefusalOf(answer());
    }
  }
}

// Behind a balancer a spare may reach the same replica, so more follow until one is greeted.
Clock::time_point Failover::NextSpareAt(Clock::duration patience) const {
  Clock::time_point due = std::max(spare_at_, calls_.front().silent_since + patience);
  for (auto spare = calls_.begin() + 1; spare != calls_.end(); ++spare) {
    if (spare->stream->is_greeted) due = std::max(due, spare->silent_since + 4 * patience);
  }
  return due;
}

void Failover::OpenSpare(Clock::duration grace) {
  if (calls_.size() == kMostStreams) calls_.erase(calls_.begin() + 1);
  replicas_.MoveOn();
  if (replicas_.place == calls_.front().replica) replicas_.MoveOn();
  Open(true);
  const Clock::time_point now = Clock::now();
  const Clock::duration silence = now - calls_.front().silent_since;  // tries thin out with it
  spare_at_ = now + std::clamp(std::max(silence / 8, grace / 4), kLeastGrace, kLongestBetweenSpares);
}

// Several streams take short turns, the newest first, since they share nothing to wait on.
bool Failover::AwaitAnswer(Clock::time_point until) {
  for (std::size_t place = calls_.size(); place-- > 0;) {
    Call& call = calls_[place];
    const bool is_newest = place + 1 == calls_.size();
    const Clock::time_point now = Clock::now();
    const auto turn_ends = now + (is_newest ? std::min(kTurn, (until - now) / 4) : 0ms);
    const Stream::Event event = call.Await(calls_.size() == 1 ? until : turn_ends);
    if (event == Stream::Event::kNothing) continue;
    if (event == Stream::Event::kBroken) {
      Failed(place);
      return false;
    }
    std::swap(calls_.front(), call);
    calls_.resize(1);
    Call& kept = calls_.front();
    replicas_.place = kept.replica;
    replicas_.failures = 0;
    spare_at_ = {};
    slowest_ = std::max<Clock::duration>(kept.answer.compute_ns() * 1ns, slowest_ / 10 * 9);
    kept.is_awaited = false;
    return --kept.unanswered == 0 && kept.has_request;
  }
  return false;
}

void Failover::Failed(std::size_t place) {
  last_failure_ = calls_[place].stream->status;
  calls_.erase(calls_.begin() + place);
  if (calls_.empty()) replicas_.NoteFailure();
}

}  // namespace dca
