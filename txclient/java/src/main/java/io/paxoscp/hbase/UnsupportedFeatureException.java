package io.paxoscp.hbase;

/** A call asked for something of HBase's that paxoscp cannot honour. The message names it. */
public final class UnsupportedFeatureException extends UnsupportedOperationException {
  private static final long serialVersionUID = 1L;

  /**
   * Names the feature.
   *
   * @param feature what was asked for, such as "a TTL"
   */
  public UnsupportedFeatureException(String feature) {
    super("paxoscp does not support " + feature);
  }
}
