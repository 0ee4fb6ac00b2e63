// One stream of requests and answers, driven from the caller's thread.
#pragma once

#include <grpcpp/grpcpp.h>

#include <chrono>

#include "dca/v1/scheduler.pb.h"

namespace dca {

using Clock = std::chrono::steady_clock;

// Answers come in order, so counting them tells a late one from a fresh one. A stream outlives a
// missed deadline, since opening another may take longer than a frame.
class Stream {
 public:
  enum class Event { kNothing, kAnswer, kBroken };

  virtual ~Stream() = default;
  virtual bool CanSend() const = 0;
  virtual void Send(const v1::ScheduleRequest& request) = 0;
  // May return kNothing early, after which more can perhaps be sent.
  virtual Event Await(Clock::time_point until) = 0;

  v1::ScheduleResponse answer;  // after kAnswer
  grpc::Status status;          // after kBroken
  bool is_greeted = false;      // by a replica that is alive
  bool has_request = false;     // the one that is being waited for
  bool is_awaited = false;      // ever since `silent_since`
  std::size_t address = 0;      // its place in the list
  int unanswered = 0;
  Clock::time_point silent_since;
};

}  // namespace dca
