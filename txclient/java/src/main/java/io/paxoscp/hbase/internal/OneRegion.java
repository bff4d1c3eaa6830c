package io.paxoscp.hbase.internal;

import io.paxoscp.hbase.UnsupportedFeatureException;
import io.paxoscp.hbase.internal.admin.Catalog;
import io.paxoscp.hbase.internal.net.Endpoint;
import io.paxoscp.hbase.internal.net.Sites;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import org.apache.hadoop.hbase.HRegionLocation;
import org.apache.hadoop.hbase.ServerName;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.RegionInfo;
import org.apache.hadoop.hbase.client.RegionLocator;

/** Shows a table as one region, at the endpoint in use. */
final class OneRegion implements RegionLocator {
  private final TableName name;
  private final Sites sites;
  private final Catalog catalog;

  OneRegion(TableName name, Sites sites, Catalog catalog) {
    this.name = name;
    this.sites = sites;
    this.catalog = catalog;
  }

  @Override
  public HRegionLocation getRegionLocation(byte[] row, int replica, boolean reload)
      throws IOException {
    if (replica != RegionInfo.DEFAULT_REPLICA_ID) {
      throw new UnsupportedFeatureException("region replicas");
    }
    return location();
  }

  @Override
  public List<HRegionLocation> getRegionLocations(byte[] row, boolean reload) throws IOException {
    return getAllRegionLocations();
  }

  @Override
  public List<HRegionLocation> getAllRegionLocations() throws IOException {
    return new ArrayList<>(Collections.singleton(location()));
  }

  private HRegionLocation location() throws IOException {
    RegionInfo region = catalog.region(name);
    Endpoint at = sites.current();
    String host = at.host().contains(":") ? "[" + at.host() + "]" : at.host();
    return new HRegionLocation(region, ServerName.valueOf(host, at.port(), 0));
  }

  @Override
  public void clearRegionLocationCache() {
    // No locations are cached.
  }

  @Override
  public TableName getName() {
    return name;
  }

  @Override
  public void close() {
    // It holds nothing.
  }
}
