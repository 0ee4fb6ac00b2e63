// One stream of messages to a replica and back, driven from the caller's thread.
#pragma once

#include <google/protobuf/message_lite.h>
#include <grpcpp/grpcpp.h>

#include <chrono>
#include <string>

namespace dca {

using Clock = std::chrono::steady_clock;

inline constexpr int kMostAnswerBytes = 64 << 20;

inline grpc::Status TooLate() {
  return {grpc::StatusCode::DEADLINE_EXCEEDED, "no answer came in time"};
}

inline grpc::Status Stranger() {
  return {grpc::StatusCode::UNAVAILABLE, "the socket is no scheduler's --listen-local"};
}

template <typename Answer>
grpc::Status RefusalOf(const Answer& answer) {
  return {grpc::StatusCode(answer.error().code()), answer.error().message()};
}

// A server that ends a local stream says why in an answer on which it has spent no time.
template <typename Answer>
bool IsLastWord(const Answer& answer) {
  return answer.has_error() && !answer.compute_ns();
}

class Stream {
 public:
  enum class Event { kNothing, kAnswer, kBroken };

  virtual ~Stream() = default;
  virtual bool HasSentAll() const = 0;
  // It never blocks. What cannot go out at once goes out during Await.
  virtual void Send(const google::protobuf::MessageLite& message) = 0;
  // May return kNothing early, after which more can perhaps be sent.
  virtual Event Await(Clock::time_point until) = 0;

  std::string answer;       // after kAnswer
  grpc::Status status;      // after kBroken
  bool is_greeted = false;  // by a replica that is alive
};

}  // namespace dca
