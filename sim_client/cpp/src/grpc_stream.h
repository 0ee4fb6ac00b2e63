// One streaming call, on a connection of its own.
#pragma once

#include <grpcpp/generic/generic_stub.h>

#include <deque>
#include <memory>
#include <string>

#include "stream.h"

namespace dca {

// A new connection has no back-off to sit out, and looks the name up afresh.
std::shared_ptr<grpc::Channel> Connect(const std::string& address,
                                       const std::shared_ptr<grpc::ChannelCredentials>& credentials,
                                       bool is_spare);

class GrpcStream : public Stream {
 public:
  GrpcStream(const std::shared_ptr<grpc::Channel>& channel, const char* method);
  ~GrpcStream() override;

  bool HasSentAll() const override { return CanWrite() && unsent_.empty(); }
  void Send(const google::protobuf::MessageLite& message) override;
  Event Await(Clock::time_point until) override;

 private:
  bool CanWrite() const { return !starting_ && !writing_ && !is_broken_; }
  void StartOperations();
  bool CompleteOperation(gpr_timespec wait);
  void TakeAnswer();

  // Each flag is true while its operation is pending, and its address is that operation's tag.
  bool starting_ = true, greeting_ = false, writing_ = false, reading_ = false, finishing_ = false;
  bool is_broken_ = false, has_answer_ = false, has_ended_ = false;
  const std::string method_;  // gRPC does not copy it
  grpc::GenericStub stub_;
  grpc::CompletionQueue events_;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::GenericClientAsyncReaderWriter> call_;
  std::deque<grpc::ByteBuffer> unsent_;  // gRPC takes one write at a time
  grpc::ByteBuffer received_;
};

}  // namespace dca
