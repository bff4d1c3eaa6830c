package io.paxoscp.hbase.internal.table;

import com.google.protobuf.Descriptors;
import com.google.protobuf.Message;
import com.google.protobuf.Service;
import io.paxoscp.hbase.UnsupportedFeatureException;
import java.util.Map;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.client.coprocessor.Batch;
import org.apache.hadoop.hbase.ipc.CoprocessorRpcChannel;

/** The methods of a table that can only refuse. */
@SuppressWarnings("deprecation")
abstract class UnsupportedCalls implements Table {
  @Override
  public CoprocessorRpcChannel coprocessorService(byte[] row) {
    throw coprocessors();
  }

  @Override
  public <T extends Service, R> Map<byte[], R> coprocessorService(
      Class<T> service, byte[] startKey, byte[] endKey, Batch.Call<T, R> callable) {
    throw coprocessors();
  }

  @Override
  public <T extends Service, R> void coprocessorService(
      Class<T> service,
      byte[] startKey,
      byte[] endKey,
      Batch.Call<T, R> callable,
      Batch.Callback<R> callback) {
    throw coprocessors();
  }

  @Override
  public <R extends Message> Map<byte[], R> batchCoprocessorService(
      Descriptors.MethodDescriptor method,
      Message request,
      byte[] startKey,
      byte[] endKey,
      R responsePrototype) {
    throw coprocessors();
  }

  @Override
  public <R extends Message> void batchCoprocessorService(
      Descriptors.MethodDescriptor method,
      Message request,
      byte[] startKey,
      byte[] endKey,
      R responsePrototype,
      Batch.Callback<R> callback) {
    throw coprocessors();
  }

  @Override
  public void setRpcTimeout(int millis) {
    throw timeouts();
  }

  @Override
  public void setReadRpcTimeout(int millis) {
    throw timeouts();
  }

  @Override
  public void setWriteRpcTimeout(int millis) {
    throw timeouts();
  }

  @Override
  public void setOperationTimeout(int millis) {
    throw timeouts();
  }

  private static UnsupportedFeatureException coprocessors() {
    return new UnsupportedFeatureException("coprocessors");
  }

  private static UnsupportedFeatureException timeouts() {
    return new UnsupportedFeatureException(
        "changing the timeouts of an open Table: set them in the Configuration");
  }
}
