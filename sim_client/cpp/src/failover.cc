#include "failover.h"

#include <algorithm>
#include <random>
#include <sstream>
#include <thread>

#include "grpc_stream.h"
#include "local_stream.h"

namespace dca {
namespace {

using namespace std::chrono_literals;
using std::chrono::microseconds;

constexpr Clock::duration kFirstPause = 10ms, kLongestPause = 1s;
constexpr Clock::duration kLeastGrace = 10ms, kMostGrace = 2s, kLongestBetweenSpares = 500ms;
constexpr Clock::duration kFirstTry = 500ms, kTurn = 3ms;
constexpr int kMostLate = 4, kUsualBudgetUs = 5000;
constexpr std::size_t kMostStreams = 4;

grpc::Status TooLate() { return {grpc::StatusCode::DEADLINE_EXCEEDED, "no answer came in time"}; }

std::vector<std::string> Split(const std::string& list) {
  if (list.rfind("ipv4:", 0) == 0 || list.rfind("ipv6:", 0) == 0) return {list};  // gRPC's own
  std::vector<std::string> addresses;
  std::istringstream parts(list);
  for (std::string part; std::getline(parts >> std::ws, part, ',');) {
    if (!part.empty()) addresses.push_back(part);
  }
  return addresses.empty() ? std::vector{list} : addresses;
}

}  // namespace

Failover::Failover(const ClientOptions& options)
    : addresses_(Split(options.address)),
      credentials_(options.credentials),
      current_(std::random_device()() % addresses_.size()) {}

// The first tries are short, so that a frozen replica is soon passed by.
grpc::Status Failover::Describe(Clock::duration patience, v1::DescribeResponse* described) {
  const Clock::time_point deadline = Clock::now() + patience;
  for (Clock::duration time = kFirstTry;; time += time / 5, MoveOn()) {
    const Clock::time_point until = std::min(deadline, Clock::now() + time);
    const grpc::Status status = DescribeOnce(until, time > kFirstTry, described);
    if (status.ok() || until == deadline) return status;
    std::this_thread::sleep_until(until);
  }
}

// Its connection is kept for the first frame.
grpc::Status Failover::DescribeOnce(Clock::time_point until, bool is_spare,
                                    v1::DescribeResponse* described) {
  if (const auto path = LocalPath(addresses_[current_])) {
    auto stream = std::make_unique<LocalStream>(*path);
    v1::ScheduleRequest request;
    request.set_describe(true);
    stream->Send(request);
    for (Stream::Event event; (event = stream->Await(until)) != Stream::Event::kAnswer;) {
      if (event == Stream::Event::kBroken) return stream->status;
      if (Clock::now() >= until) return TooLate();
    }
    *described = stream->answer.description();
    if (streams_.empty()) Add(std::move(stream));
    return grpc::Status::OK;
  }
  auto stub = Connect(addresses_[current_], credentials_, is_spare);
  grpc::ClientContext context;
  context.set_wait_for_ready(true);
  context.set_deadline(std::chrono::system_clock::now() + (until - Clock::now()));
  const grpc::Status status = stub->Describe(&context, {}, described);
  if (status.ok() && streams_.empty()) Add(std::make_unique<GrpcStream>(std::move(stub)));
  return status;
}

void Failover::Add(std::unique_ptr<Stream> stream) {
  stream->address = current_;
  streams_.push_back(std::move(stream));
}

void Failover::Open(bool is_spare) {
  if (const auto path = LocalPath(addresses_[current_])) {
    return Add(std::make_unique<LocalStream>(*path));
  }
  Add(std::make_unique<GrpcStream>(Connect(addresses_[current_], credentials_, is_spare)));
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
  for (const auto& stream : streams_) stream->has_request = false;
  while (true) {
    if (streams_.empty()) {
      if (failures_ && std::max(retry_at_, Clock::now()) >= deadline) return last_failure_;
      std::this_thread::sleep_until(retry_at_);
      Open(false);
    }
    const Clock::time_point now = Clock::now();
    if (now >= deadline) return TooLate();
    for (const auto& stream : streams_) {
      if (!stream->is_awaited) stream->silent_since = now;
      stream->is_awaited = true;
      if (stream->has_request || stream->unanswered >= kMostLate || !stream->CanSend()) continue;
      const std::int64_t left_us = (deadline - now) / 1us;
      request.set_timeout_us(std::clamp<std::int64_t>(left_us, 1, UINT32_MAX));
      stream->Send(request);
      stream->has_request = true;
      ++stream->unanswered;
    }
    if (const Clock::time_point spare_at = NextSpareAt(expected + grace); now >= spare_at) {
      OpenSpare(grace);
    } else if (AwaitAnswer(std::min(deadline, spare_at))) {
      return {grpc::StatusCode(answer().error().code()), answer().error().message()};
    }
  }
}

// Behind a balancer a spare may reach the same replica, so more follow until one is greeted.
Clock::time_point Failover::NextSpareAt(Clock::duration patience) const {
  Clock::time_point due = std::max(spare_at_, streams_.front()->silent_since + patience);
  for (auto spare = streams_.begin() + 1; spare != streams_.end(); ++spare) {
    if ((*spare)->is_greeted) due = std::max(due, (*spare)->silent_since + 4 * patience);
  }
  return due;
}

void Failover::OpenSpare(Clock::duration grace) {
  if (streams_.size() == kMostStreams) streams_.erase(streams_.begin() + 1);
  MoveOn();
  if (current_ == streams_.front()->address) MoveOn();
  Open(true);
  const Clock::time_point now = Clock::now();
  const Clock::duration silence = now - streams_.front()->silent_since;  // tries thin out with it
  spare_at_ = now + std::clamp(std::max(silence / 8, grace / 4), kLeastGrace, kLongestBetweenSpares);
}

// Several streams take short turns, the newest first, since they share nothing to wait on.
bool Failover::AwaitAnswer(Clock::time_point until) {
  for (std::size_t place = streams_.size(); place-- > 0;) {
    Stream& stream = *streams_[place];
    const bool is_newest = place + 1 == streams_.size();
    const Clock::time_point now = Clock::now();
    const auto turn_ends = now + (is_newest ? std::min(kTurn, (until - now) / 4) : 0ms);
    const Stream::Event event = stream.Await(streams_.size() == 1 ? until : turn_ends);
    if (event == Stream::Event::kNothing) continue;
    if (event == Stream::Event::kBroken) {
      Failed(place);
      return false;
    }
    std::swap(streams_.front(), streams_[place]);
    streams_.resize(1);
    current_ = stream.address;
    failures_ = 0;
    spare_at_ = {};
    slowest_ = std::max<Clock::duration>(stream.answer.compute_ns() * 1ns, slowest_ / 10 * 9);
    stream.is_awaited = false;
    return --stream.unanswered == 0 && stream.has_request;
  }
  return false;
}

// Once every replica has failed, tries are spaced by a doubling and capped pause.
void Failover::Failed(std::size_t place) {
  last_failure_ = streams_[place]->status;
  streams_.erase(streams_.begin() + place);
  if (!streams_.empty()) return;
  MoveOn();
  if (++failures_ <= addresses_.size()) return;
  const int doublings = std::min<std::size_t>(failures_ - addresses_.size() - 1, 20);
  retry_at_ = Clock::now() + std::min(kFirstPause * (1 << doublings), kLongestPause);
}

}  // namespace dca
