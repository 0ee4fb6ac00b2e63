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
#include "stream.h"

namespace dca {

class Failover {
 public:
  explicit Failover(const ClientOptions& options);

  grpc::Status Describe(Clock::duration patience, v1::DescribeResponse* described);

  // If this is OK, answer() is the request's. It sets the request's `timeout_us`.
  grpc::Status Ask(v1::ScheduleRequest& request, Clock::time_point deadline);
  v1::ScheduleResponse& answer() { return streams_.front()->answer; }

 private:
  void MoveOn() { current_ = (current_ + 1) % addresses_.size(); }
  grpc::Status DescribeOnce(Clock::time_point until, bool is_spare, v1::DescribeResponse* described);
  void Add(std::unique_ptr<Stream> stream);
  void Open(bool is_spare);
  Clock::time_point NextSpareAt(Clock::duration patience) const;
  void OpenSpare(Clock::duration grace);
  bool AwaitAnswer(Clock::time_point until);
  void Failed(std::size_t place);

  std::vector<std::string> addresses_;
  std::shared_ptr<grpc::ChannelCredentials> credentials_;
  std::size_t current_, failures_ = 0;
  std::vector<std::unique_ptr<Stream>> streams_;  // the oldest first
  grpc::Status last_failure_;
  Clock::duration slowest_{};  // of the recent decisions
  Clock::time_point retry_at_, spare_at_;
};

}  // namespace dca
