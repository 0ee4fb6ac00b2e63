// One ScheduleStream call, driven from the caller's thread.
#pragma once

#include <chrono>
#include <deque>
#include <memory>

#include "dca/v1/scheduler.grpc.pb.h"

namespace dca {

using Clock = std::chrono::steady_clock;

class Stream {
 public:
  enum class Result { kAnswered, kLate, kBroken };

  explicit Stream(v1::SchedulerService::Stub& stub);
  ~Stream();

  // Answers come in order, so counting them tells this request's from earlier, late ones. The
  // stream outlives a missed deadline, since opening another may take longer than a frame.
  Result Exchange(const v1::ScheduleRequest& request, Clock::time_point deadline);

  const v1::ScheduleResponse& answer() const { return answer_; }
  const grpc::Status& status() const { return status_; }  // after kBroken
  bool IsStalled() const;

 private:
  // Each flag is true while its operation is pending, and its address is that operation's tag.
  bool starting_ = true, writing_ = false, reading_ = false, finishing_ = false;
  bool is_broken_ = false, is_finished_ = false;
  std::deque<Clock::time_point> unanswered_;
  grpc::CompletionQueue events_;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::ClientAsyncReaderWriter<v1::ScheduleRequest, v1::ScheduleResponse>> call_;
  v1::ScheduleResponse answer_;
  grpc::Status status_;
};

}  // namespace dca
