// Which replicas to ask, and when.
//
// A replica that hangs looks like a slow one. So when a stream has been silent for longer than its
// answer should take, the request also goes out on a spare one, to the next address. Asking twice
// is safe. Whichever stream answers first is kept.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "dca/client.h"
#include "replicas.h"
#include "stream.h"

namespace dca {

class Failover {
 public:
  explicit Failover(const ClientOptions& options);

  grpc::Status Describe(Clock::duration patience, v1::DescribeResponse* described);

  // If this is OK, answer() is the request's. It sets the request's `timeout_us`.
  grpc::Status Ask(v1::ScheduleRequest& request, Clock::time_point deadline);
  v1::ScheduleResponse& answer() { return calls_.front().answer; }

 private:
  // Answers come in order, so counting them tells a late one from a fresh one. A call outlives a
  // missed deadline, since opening another may take longer than a frame.
  struct Call {
    std::unique_ptr<Stream> stream;
    std::size_t replica;
    v1::ScheduleResponse answer{};
    bool has_request = false;  // the one that is being waited for
    bool is_awaited = false;   // ever since `silent_since`
    int unanswered = 0;
    Clock::time_point silent_since{};

    Stream::Event Await(Clock::time_point until);
  };

  grpc::Status DescribeOnce(Clock::time_point until, bool is_spare, v1::DescribeResponse* described);
  void Open(bool is_spare);
  Clock::time_point NextSpareAt(Clock::duration patience) const;
  void OpenSpare(Clock::duration grace);
  bool AwaitAnswer(Clock::time_point until);
  void Failed(std::size_t place);

  Replicas replicas_;
  std::shared_ptr<grpc::ChannelCredentials> credentials_;
  std::vector<Call> calls_;  // the oldest first
  grpc::Status last_failure_;
  Clock::duration slowest_{};  // of the recent decisions
  Clock::time_point spare_at_;
};

}  // namespace dca
