// One ScheduleStream call, on a connection of its own.
#pragma once

#include <memory>
#include <string>

#include "dca/v1/scheduler.grpc.pb.h"
#include "stream.h"

namespace dca {

// A new connection has no back-off to sit out, and looks the name up afresh.
std::unique_ptr<v1::SchedulerService::Stub> Connect(
    const std::string& address, const std::shared_ptr<grpc::ChannelCredentials>& credentials,
    bool is_spare);

class GrpcStream : public Stream {
 public:
  explicit GrpcStream(std::unique_ptr<v1::SchedulerService::Stub> stub);
  ~GrpcStream() override;

  bool CanSend() const override { return !starting_ && !writing_ && !is_broken_; }
  void Send(const v1::ScheduleRequest& request) override;
  Event Await(Clock::time_point until) override;

 private:
  // Each flag is true while its operation is pending, and its address is that operation's tag.
  bool starting_ = true, greeting_ = false, writing_ = false, reading_ = false, finishing_ = false;
  bool is_broken_ = false;
  std::unique_ptr<v1::SchedulerService::Stub> stub_;
  grpc::CompletionQueue events_;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::ClientAsyncReaderWriter<v1::ScheduleRequest, v1::ScheduleResponse>> call_;
};

}  // namespace dca
