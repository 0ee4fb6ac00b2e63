#include "stream.h"

namespace dca {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMostLate = 4;
constexpr auto kStalled = 1s;

// gRPC rounds a wait up to whole milliseconds, so the last of the time is polled.
gpr_timespec WaitWithin(Clock::time_point deadline) {
  const auto wait = std::chrono::floor<std::chrono::milliseconds>(deadline - Clock::now() - 1ms);
  if (wait <= 0ms) return gpr_inf_past(GPR_CLOCK_MONOTONIC);
  return gpr_time_from_millis(wait.count(), GPR_TIMESPAN);
}

}  // namespace

Stream::Stream(v1::SchedulerService::Stub& stub)
    : call_(stub.AsyncScheduleStream(&context_, &events_, &starting_)) {}

Stream::~Stream() {
  context_.TryCancel();
  void* tag;
  bool ok;
  while ((starting_ || writing_ || reading_ || finishing_) && events_.Next(&tag, &ok)) {
    *static_cast<bool*>(tag) = false;
  }
  events_.Shutdown();
  while (events_.Next(&tag, &ok)) {
  }
}

Stream::Result Stream::Exchange(const v1::ScheduleRequest& request, Clock::time_point deadline) {
  bool is_sent = false;
  while (!is_finished_) {
    if (is_broken_ && !writing_ && !reading_ && !finishing_) {
      finishing_ = true;
      call_->Finish(&status_, &finishing_);
    } else if (!is_broken_ && !starting_) {
      if (!is_sent && !writing_ && unanswered_.size() < kMostLate) {
        is_sent = writing_ = true;
        unanswered_.push_back(Clock::now());
        call_->Write(request, &writing_);
      }
      if (!reading_ && !unanswered_.empty()) {
        reading_ = true;
        call_->Read(&answer_, &reading_);
      }
    }
    void* tag;
    bool ok;
    if (events_.AsyncNext(&tag, &ok, WaitWithin(deadline)) != grpc::CompletionQueue::GOT_EVENT) {
      if (Clock::now() >= deadline) return Result::kLate;
      continue;
    }
    *static_cast<bool*>(tag) = false;
    is_broken_ |= !ok;
    is_finished_ = tag == &finishing_;
    if (ok && tag == &reading_) {
      unanswered_.pop_front();
      if (is_sent && unanswered_.empty()) return Result::kAnswered;
    }
  }
  if (status_.ok()) status_ = {grpc::StatusCode::UNAVAILABLE, "the stream ended"};
  return Result::kBroken;
}

bool Stream::IsStalled() const {
  return !unanswered_.empty() && Clock::now() - unanswered_.front() > kStalled;
}

}  // namespace dca
